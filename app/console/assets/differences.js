// Shows how objects of the catalog changed, field by field.

import { LIMITS } from "./budget-guard.js";
import { h } from "./dom.js";
import { capital, count, plural } from "./format.js";

const NOUNS = { custom_models: "model", files: "list file", settings: "the catalog's settings" };
const WITHOUT_PAGES = ["files", "settings"];
const TEXT_FIELDS = ["bonsai", "markup", "vast_xml"];
const VERBS = { added: "Added", removed: "Deleted", changed: "Changed" };
const MOST_OPENED = 3;

/** Return an object's key, such as `line_items/7`, in words. */
export function objectInWords(key) {
  const [section, ...id] = key.split("/");
  const noun = NOUNS[section] ?? section.replace(/s$/, "").replaceAll("_", " ");
  return `${noun} ${id.join("/")}`.trim();
}

/** Return a path such as `flights/0/daily` in words. */
function fieldInWords(path) {
  const words = path
    .replace(/^budget\/(?=daily|lifetime)/, "")
    .replace(/^flights\/(\d+)/, (_, index) => `flight ${Number(index) + 1}`)
    .split("/")
    .map((step) => (/^(budget|flights)/.test(path) && LIMITS[step]) || step.replaceAll("_", " "));
  return capital(words.join(" › ").replace(/\b(cpm|cpc|url)\b/g, (word) => word.toUpperCase()));
}

function written(value) {
  if (value?.hidden === true) return "(a secret)";
  if (typeof value === "number") return value.toLocaleString("en", { maximumFractionDigits: 12 });
  if (typeof value === "boolean") return value ? "yes" : "no";
  return typeof value === "string" ? value || "(empty)" : JSON.stringify(value);
}

function valuesOf({ path, before, after, removed, added, omitted }, change) {
  if (removed) {
    const member = (value) => (typeof value === "number" ? `${value}` : written(value));
    return h(
      TEXT_FIELDS.includes(path) ? "dd.members.lines" : "dd.members",
      removed.map((value) => [h("del", `− ${member(value)}`), " "]),
      added.map((value) => [h("ins", `+ ${member(value)}`), " "]),
      omitted > 0 && h("span.hint", `and ${count(omitted)} more`),
    );
  }
  const isId = /_id$|^models\//.test(path);
  const side = (tag, value) => {
    const given = path === "paused" ? Boolean(value) : value;
    return given === null ? h("span.hint", "not set") : h(tag, isId ? `${given}` : written(given));
  };
  if (change !== "changed") return h("dd", side("span", change === "added" ? after : before));
  return h("dd", side("del", before), " → ", side("ins", after));
}

function fieldList({ fields, field_count, change }) {
  const row = (field) => h("div", h("dt", fieldInWords(field.path) || "Lines"), valuesOf(field, change));
  const more = field_count - fields.length;
  return [
    fields.length > 0 && h("dl.differences", fields.map(row)),
    more > 0 && h("p.hint", `And ${plural(more, "more field")}.`),
  ];
}

function changedObject(described, hasLinks) {
  const { object, name, change } = described;
  const what = capital(objectInWords(object));
  if (change !== "changed") {
    const title = [`${VERBS[change]} ${objectInWords(object)} `, name && h("b", name)];
    return h("details.changed-object", h("summary", title), fieldList(described));
  }
  const hasPage = hasLinks && !WITHOUT_PAGES.includes(object.split("/")[0]);
  const href = `#/${object.replace(/^\w+/, (section) => section.replaceAll("_", "-"))}`;
  const title = hasPage ? h("a", { href }, name ?? what) : h("b", name ?? what);
  return h("div.changed-object", h("p", title, name && h("span.hint", ` ${what}`)), fieldList(described));
}

/** Show the API's `objects`, which are the first few of `total`. */
export function differences(objects, total, { hasLinks }) {
  const shown = objects.map((object) => changedObject(object, hasLinks));
  const rest = total - Math.min(shown.length, MOST_OPENED);
  const unlisted = total - shown.length;
  return [
    shown.slice(0, MOST_OPENED),
    rest > 0 &&
      h(
        "details.changed-object",
        h("summary", h("span.hint", `And ${plural(rest, "more object")}`)),
        shown.slice(MOST_OPENED),
        unlisted > 0 && h("p.hint.changed-object", `${count(unlisted)} of them are not listed.`),
      ),
  ];
}
