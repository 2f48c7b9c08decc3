// Shows the keys that an object has set, with the labels of its form.

import { h } from "./dom.js";
import { DAYS } from "./fields.js";
import { count } from "./format.js";
import { groupsOf, kindReferredTo } from "./kinds.js";
import { ensembleSummary, sourceText } from "./model-source.js";
import { named, namedValues, valueText } from "./names.js";
import { featureNamed, memberOf, resolved, schemaOf } from "./schema.js";
import { SOURCE_KEYS, isHiddenSecret, isObject, valueAt } from "./values.js";
import { choiceName, pathLabel } from "./words.js";

const MOST_VALUES = 30;

const joined = (parts, total = parts.length) => [
  parts.map((part, at) => [at ? ", " : "", part]),
  total > parts.length && ` and ${count(total - parts.length)} more`,
];
const code = (text) => h("pre", { tabindex: 0 }, text);

/** Return a value in words, with names in place of ids. */
export function valueView(context, path, value, schema = {}) {
  if (value === undefined) return "not set";
  if (SOURCE_KEYS.includes(path[0]))
    return ensembleSummary({ [path[0]]: value }) ?? code(sourceText({ [path[0]]: value }));
  if (isHiddenSecret(value))
    return value.env ? `The environment variable ${value.env}` : "Set, and never shown";
  const kind = kindReferredTo(path);
  if (kind) return joined([value].flat().map((id) => named(kind, id)));
  if (Array.isArray(value)) {
    const shown = value.slice(0, MOST_VALUES);
    const feature = path[0] === "targeting" ? featureNamed(path[1])?.name : context.kind.feature;
    const text = (each) => (path.at(-1) === "days" ? DAYS[each] : valueText(each));
    return joined(feature ? namedValues(feature, shown) : shown.map(text), value.length);
  }
  if (typeof value === "boolean") return value ? "Yes" : "No";
  if (schema.enum) return choiceName(context, path, value);
  if (schema.format === "date-time")
    return value.replace("T", " ").replace(/(\d\d:\d\d):00(?!\d)/, "$1");
  return path[0] === "markup" ? code(value) : valueText(value);
}

/** Return a label and a value for each key that is set at a path or under it. */
function rowsOf(context, path, value, schema) {
  if (value === undefined || value === "") return [];
  const under = (key, member) => rowsOf(context, [...path, key], value[key], member);
  if (isObject(value) && !isHiddenSecret(value) && !SOURCE_KEYS.includes(path[0])) {
    if (schema.properties)
      return Object.keys(schema.properties).flatMap((key) => under(key, memberOf(schema, key)));
    return Object.keys(value).flatMap((key) =>
      under(key, resolved(schema.additionalProperties ?? {})),
    );
  }
  const item = Array.isArray(value) && resolved(schema.items ?? {});
  if (item?.properties) return value.flatMap((_, at) => under(at, item));
  return [
    h("div", h("dt", pathLabel(context, path)), h("dd", valueView(context, path, value, schema))),
  ];
}

/** Build the list of an object's settings. `context` has its `kind` and the `currency`. */
export function settingsView(context, item) {
  const schema = schemaOf(context.kind.section, item);
  const others = (context.kind.withOthers ?? []).map((key) => ({ path: [key], schema: {} }));
  const groups = groupsOf(context.kind, schema).map(({ title, members }, at) => ({
    title,
    rows: [...members, ...(at ? [] : others)]
      .filter(({ path }) => path.join() !== "name")
      .flatMap(({ path, schema: member }) => rowsOf(context, path, valueAt(item, path), member)),
  }));
  const view = ({ title, rows }) => h("div.setting-group", h("h3", title), h("dl.settings", rows));
  return groups.filter(({ rows }) => rows.length).map(view);
}
