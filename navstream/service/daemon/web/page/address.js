// The page and its filters live after the # of the address, so that it can be bookmarked behind any proxy.

export function here() {
  const [path, query] = location.hash.replace(/^#\/?/, "").split("?");
  const [section, name = ""] = path.split("/");
  return { section, name: name.toUpperCase(), query: Object.fromEntries(new URLSearchParams(query)) };
}

// Empty values are left out.
export function withQuery(path, query) {
  const text = new URLSearchParams(Object.entries(query).filter(([, value]) => value)).toString();
  return text ? `${path}?${text}` : path;
}

// The present address with some of its filters changed.
export const changed = (query) => withQuery(location.hash.split("?")[0] || "#/", { ...here().query, ...query });
