// Finds objects and targeting values by name, and names them by id.

import { api } from "./api.js";
import { h, show } from "./dom.js";
import { capital } from "./format.js";
import { isObject } from "./values.js";

const MOST_IDS = 100;
const waiting = new Map();

export const titleOf = (kind, item) =>
  item.name?.trim() || (kind.path === "exchanges" ? item.id : `${capital(kind.noun)} ${item.id}`);

/** Resolve to an object as its list shows it. The ids that one drawing asks for share a call. */
export function listed(kind, id) {
  let batch = waiting.get(kind.path);
  if (!batch || batch.ids.size >= MOST_IDS) {
    const ids = new Set();
    const page = Promise.resolve().then(() => {
      waiting.delete(kind.path);
      return api(`/${kind.path}`, { query: { id: [...ids], limit: MOST_IDS } });
    });
    waiting.set(kind.path, (batch = { ids, page }));
  }
  batch.ids.add(id);
  return batch.page.then(
    ({ items }) => items.find((item) => item.id === id) ?? { id },
    () => ({ id }), // The id still says which object it is.
  );
}

/** Build an element that shows an object's id, and its name as soon as that is known. */
export function named(kind, id, isLink = true) {
  const element = isLink ? h("a", { href: `#/${kind.path}/${id}` }) : h("span");
  show(element, titleOf(kind, { id }));
  listed(kind, id).then((item) => show(element, titleOf(kind, item)));
  return element;
}

/** Return the options of a combobox: the objects that have these words. */
export async function searchObjects(kind, words, filter, signal) {
  const query = { q: words.slice(0, 200), limit: 30, ...filter };
  const { items } = await api(`/${kind.path}`, { query, signal });
  const note = (item) => [
    `Id ${item.id}`,
    item.w && `${item.w} × ${item.h}`,
    item.paused && "paused",
  ];
  return items.map((item) => ({
    value: item.id,
    name: titleOf(kind, item),
    note: note(item).filter(Boolean).join(" · "),
    item,
  }));
}

/** Return a targeted value as text, such as "59.91, 10.75, 5 km". */
export function valueText(value) {
  if (!isObject(value)) return value.rawJSON ?? `${value}`;
  const { lat, lon, km, name } = value;
  if (lat !== undefined)
    return [name, lat, lon, km && `${km} km`].filter((p) => p || p === 0).join(", ");
  const part = ([key, each]) => `${key.replaceAll("_", " ")} ${valueText(each)}`;
  return Object.entries(value).map(part).join(", ");
}

/** Build an element for each of a feature's values, which shows its name once that is known. */
export function namedValues(feature, values) {
  const elements = values.map((value) => h("span", valueText(value)));
  const value = values.map(valueText).filter((text) => text.length < 20);
  const query = { feature, value, limit: 500 };
  const rename = ({ items }) =>
    values.forEach((each, at) => {
      const found = items.find((item) => valueText(item.value) === valueText(each));
      if (found) show(elements[at], found.name);
    });
  if (value.length) api("/targeting/values", { query }).then(rename, () => {});
  return elements;
}

export async function searchValues(feature, words, signal) {
  const query = { feature, q: words.slice(0, 200) };
  const { items } = await api("/targeting/values", { query, signal });
  const isPlain = ({ value, name }) => valueText(value).replaceAll("_", " ") === name.toLowerCase();
  return items.map((item) => ({
    ...item,
    note: isPlain(item) || valueText(item.value) === item.name ? "" : valueText(item.value),
  }));
}
