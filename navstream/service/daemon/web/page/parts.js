// The pieces from which all pages are built.

import { changed } from "./address.js";
import { make } from "./dom.js";
import { count } from "./format.js";

export const link = (href, ...children) => make("a", { href }, children);
export const stationLink = (name) => link(`#/stations/${name}`, name);
export const satelliteLink = (name) => link(`#/satellites/${name}`, name);
export const pill = (tone, text) => make("span", { class: `pill ${tone}` }, text);
export const quiet = (...children) => make("span", { class: "quiet" }, children);
export const note = (...children) => make("p", { class: "quiet" }, children);
export const joined = (items, between = ", ") => items.flatMap((item, at) => (at ? [between, item] : [item]));
export const folded = (summary, ...children) => make("details", {}, make("summary", {}, summary), children);
export const notice = (tone, key, ...children) => make("div", { class: `notice ${tone}`, "data-key": key }, children);

// The daemon puts commands and keys in backticks.
export const prose = (text) => text.split(/`([^`]+)`/).map((part, at) => (at % 2 ? make("code", {}, part) : part));

export const heading = (title, ...beside) =>
  make("div", { class: "title" }, make("h1", { tabindex: -1 }, title), beside);

export function card(id, title, beside, ...children) {
  return make("section", { id }, make("div", { class: "heading" }, make("h2", {}, title), beside), children);
}

// Each tile is a term, its value, and optionally a remark.
export function tiles(...entries) {
  return make(
    "dl",
    { id: "tiles" },
    entries.map(([term, value, remark]) =>
      make(
        "div",
        {},
        make("dt", {}, term),
        make("dd", {}, value),
        remark ? make("dd", { class: "quiet" }, remark) : null,
      ),
    ),
  );
}

export function facts(entries) {
  return make(
    "dl",
    { class: "facts" },
    entries
      .filter(Boolean)
      .map(([term, value]) => make("div", { "data-key": term }, make("dt", {}, term), make("dd", {}, value))),
  );
}

// A column has a `title` and a `cell` for each row; `kind` is its class, and `head` may stand in for its title.
// On a phone, a table of over three columns becomes a list, with each value under its title.
export function table(columns, rows, key) {
  const head = ({ title, head = title, kind, sorted }) =>
    make("th", { scope: "col", class: kind, "aria-sort": sorted }, head);
  const cell =
    (row) =>
    ({ title, cell, kind }, at) =>
      at ? make("td", { class: kind, "data-label": title }, cell(row)) : make("th", { scope: "row" }, cell(row));
  return make(
    "table",
    { class: columns.length > 3 && "wide" },
    make("thead", {}, make("tr", {}, columns.map(head))),
    make(
      "tbody",
      {},
      rows.map((row) => make("tr", { "data-key": key(row) }, columns.map(cell(row)))),
    ),
  );
}

// A failed request is said to have failed. It never looks like an empty answer.
export function answered(feed, what, show) {
  const failure =
    feed.error &&
    notice(
      "critical",
      "failure",
      `Cannot load ${what}: `,
      prose(feed.error),
      feed.value && " · What follows may be out of date.",
    );
  return [failure, feed.value ? show(feed.value) : !failure && note("Loading…")];
}

// Links that set one filter of the address. `options` are pairs of a value and its text.
export function choice(label, name, options, chosen) {
  return make(
    "div",
    { class: "choice", role: "group", "aria-label": label },
    options.map(([value, text]) =>
      make(
        "a",
        { href: changed({ [name]: value }), "data-key": value, "aria-current": value === chosen && "true" },
        text,
      ),
    ),
  );
}

// A field sets the filter of its name; see page.js.
export function select(label, name, options, query) {
  const chosen = query[name] ?? "";
  const all = [["", "All"], ...options];
  if (!all.some(([value]) => value === chosen)) all.push([chosen, chosen]);
  return make(
    "label",
    {},
    label,
    make(
      "select",
      { name },
      all.map(([value, text]) => make("option", { value, "data-key": value, selected: value === chosen }, text)),
    ),
  );
}

// Offers more of a list, through the filter `rows`.
export function more(shown, total, step) {
  return (
    shown < total &&
    note(`${count(shown)} of ${count(total)} are shown. `, link(changed({ rows: shown + step }), "Show more"))
  );
}

export const rowLimit = (query, usual) => (Number(query.rows) >= 1 ? Math.floor(query.rows) : usual);

export function legend(entries) {
  return make(
    "ul",
    { class: "legend" },
    entries.map(([kind, text]) => make("li", {}, make("i", { class: kind }), text)),
  );
}

export const axis = (labels) =>
  make(
    "div",
    { class: "axis", "aria-hidden": "true" },
    labels.map((text) => make("span", {}, text)),
  );
export const DAY_AXIS = ["00:00", "06:00", "12:00", "18:00", "24:00"];

// Neighbours of one kind, each run as its `kind` and the indices `begin` and `end`.
export function runs(kinds) {
  const found = [];
  kinds.forEach((kind, at) => {
    if (found.at(-1)?.kind === kind) found.at(-1).end += 1;
    else found.push({ kind, begin: at, end: at + 1 });
  });
  return found;
}

// A bar of coloured spans, `length` long. What it shows must also stand in words.
export function strip(length, spans, ...above) {
  const shapes = [...Map.groupBy(spans, (span) => span.kind)].map(([kind, its]) =>
    make("path", {
      class: kind,
      "data-key": kind,
      d: its.map(({ begin, end }) => `M${begin} 0H${end}V1H${begin}z`).join(""),
    }),
  );
  return make(
    "svg",
    { class: "strip", viewBox: `0 0 ${length} 1`, preserveAspectRatio: "none", "aria-hidden": "true" },
    shapes,
    above,
  );
}
