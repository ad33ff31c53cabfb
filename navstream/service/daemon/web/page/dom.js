// Builds and updates the document. Text may come from a receiver, so it only ever becomes a text node.

const SVG = new Set(["svg", "g", "path", "rect", "circle", "text"]);

const isSomething = (value) => value !== null && value !== undefined && value !== false;

// Children may be nested in arrays. An attribute or child that is null or false is left out.
export function make(tag, attributes, ...children) {
  const node = SVG.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (isSomething(value)) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.flat(Infinity).filter(isSomething));
  return node;
}

// Changes only what differs, so that the reader keeps focus, selection, scroll and open details.
// A node with `data-key` or `id` stays the same node when its place among its siblings changes.
export function update(parent, ...children) {
  const focused = document.activeElement;
  const selection = getSelection();
  const { anchorNode, anchorOffset, focusNode, focusOffset, isCollapsed } = selection;
  mergeChildren(parent, make("div", {}, children));
  // Moving a node, or changing its text, drops both.
  if (focused?.isConnected && focused !== document.activeElement) focused.focus({ preventScroll: true });
  const moved =
    selection.anchorNode !== anchorNode ||
    selection.anchorOffset !== anchorOffset ||
    selection.focusNode !== focusNode ||
    selection.focusOffset !== focusOffset;
  if (!isCollapsed && moved && anchorNode.isConnected && focusNode.isConnected) {
    const within = (node, offset) => [node, Math.min(offset, node.length ?? node.childNodes.length)];
    selection.setBaseAndExtent(...within(anchorNode, anchorOffset), ...within(focusNode, focusOffset));
  }
}

const identity = (node) => `${node.nodeName} ${node.dataset?.key ?? node.id ?? ""}`;

function mergeChildren(parent, fresh) {
  const spare = Map.groupBy(parent.childNodes, identity);
  const pairs = [...fresh.childNodes].map((node) => [spare.get(identity(node))?.shift(), node]);
  for (const node of [...spare.values()].flat()) node.remove();
  let next = parent.firstChild;
  for (const [old, node] of pairs) {
    if (old) merge(old, node);
    if (old === next) next = next.nextSibling;
    else parent.insertBefore(old ?? node, next);
  }
}

function merge(old, fresh) {
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (name !== "open" && !fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  const { value, checked } = fresh;
  mergeChildren(old, fresh);
  if (old.matches("input, select") && old !== document.activeElement) Object.assign(old, { value, checked });
}
