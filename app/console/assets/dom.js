// Builds elements. Strings only ever become text nodes, so a name with markup stays text.

const SVG = "http://www.w3.org/2000/svg";
const HANDLERS = ["onclick", "onsubmit", "oninput", "onchange", "onkeydown"];

const isShown = (child) => child !== null && child !== undefined && child !== false && child !== "";
const nodes = (children) =>
  children
    .flat(Infinity)
    .filter(isShown)
    .map((c) => (c instanceof Node ? c : new Text(c)));

function fill(element, classes, rest) {
  const hasAttributes = rest[0]?.constructor === Object;
  if (classes.length) element.classList.add(...classes);
  for (const [name, value] of Object.entries(hasAttributes ? rest.shift() : {})) {
    if (HANDLERS.includes(name)) element[name] = value;
    else if (name === "style") Object.assign(element.style, value);
    else if (value !== null && value !== undefined && value !== false) {
      element.setAttribute(name, value === true ? "" : value);
    }
  }
  element.append(...nodes(rest));
  return element;
}

/** Build an element, as in `h("p.hint", {id: "a"}, "text", child)`. Attributes are optional. */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  return fill(document.createElement(tag), classes, rest);
}

let ids = 0;
export const uniqueId = () => `element-${ids++}`;

export function svg(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  return fill(document.createElementNS(SVG, tag), classes, rest);
}

/** Make a node in the page the same as a fresh one, replacing as little as possible. */
function patch(old, fresh) {
  if (old.nodeName !== fresh.nodeName) return old.replaceWith(fresh);
  if (old instanceof Text) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (name === "style") old.style.cssText = fresh.style.cssText;
    else if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  for (const name of HANDLERS) old[name] = fresh[name];
  show(old, ...fresh.childNodes);
}

/** Make `parent` hold these children, changing it in place so that focus and selection stay. */
export function show(parent, ...children) {
  const old = [...parent.childNodes];
  const fresh = nodes(children);
  fresh.forEach((node, at) => (old[at] ? patch(old[at], node) : parent.append(node)));
  for (const node of old.slice(fresh.length)) node.remove();
}
