// The field of a feature's values. They are picked by name, typed, pasted or uploaded.

import { api } from "./api.js";
import { combobox } from "./combobox.js";
import { h, show } from "./dom.js";
import { count, plural } from "./format.js";
import { namedValues, searchValues, valueText } from "./names.js";
import { chip, faultList, fileButton, openDialog } from "./parts.js";
import { parse } from "./values.js";
import { FEATURE_WORDS } from "./words.js";

const MOST_SHOWN = 30;
const POINT = /^(-?\d+(?:\.\d+)?)[,; ]+(-?\d+(?:\.\d+)?)(?:[,; ]+(\d+(?:\.\d+)?) *(?:km)?)?$/;
const HELP = {
  geo_radius: "Latitude, longitude and the radius in km.",
  segment: 'An id, or with an owner or an age, as in {"id": 41, "max_age_days": 7}.',
};

/** Return the value that a typed text stands for. The server explains one that it cannot read. */
function valueOf(feature, text) {
  const point = feature === "geo_radius" && text.match(POINT);
  if (point) return { lat: +point[1], lon: +point[2], ...(point[3] && { km: +point[3] }) };
  if (feature.endsWith("_list") && /^\d{1,15}$/.test(text)) return Number(text);
  try {
    return text.startsWith("{") ? parse(text) : text;
  } catch {
    return text;
  }
}

/** Ask for a list as text or as a file, and pass its values and warnings to `onRead`. */
function askForList(feature, pasted, onRead) {
  const text = h("textarea", { id: "pasted-list", spellcheck: "false", autofocus: true }, pasted);
  const [faults, chosen] = [h("div"), h("span.hint")];
  const replaces = h("input", { type: "checkbox" });
  let file;
  function choose(picked) {
    file = picked;
    show(chosen, file?.name);
    if (file) text.value = "";
  }
  text.oninput = () => choose(undefined);
  async function submit() {
    const body = file ?? text.value;
    const read = await api("/targeting/read", {
      method: "POST",
      query: { feature },
      body,
      seconds: 120,
    });
    show(faults, !read.ok && faultList(read.faults));
    if (!read.ok) throw new Error("Nothing was added");
    if (!read.values.length) throw new Error("The list has no values");
    onRead(read, replaces.checked);
  }
  const shape =
    feature === "geo_radius"
      ? "A table with the columns lat, lon and km"
      : "One value on each line, or a table";
  openDialog({
    title: "Paste or upload a list",
    body: [
      h("label", { for: text.id }, shape),
      text,
      h("div.beside", fileButton("Choose a file", choose), chosen),
      h("p.hint", "A file can be text, CSV or an Excel workbook."),
      h("label.check", replaces, "Replace the values that are there"),
      faults,
    ],
    action: "Add the list",
    submit,
  });
}

/** Build the field. The list file at `filePath`, which only a catalog's file can add, can be dropped. */
export function valueListField(form, path, feature, filePath) {
  const [chips, outcome] = [h("ul.chips"), h("div", { role: "status" })];
  const current = () => form.get(path) ?? [];

  function change(values) {
    form.set(path, values.length ? values : undefined);
    show(outcome);
    draw();
  }

  function add(values, kept = current()) {
    input.value = "";
    const known = new Set(kept.map(valueText));
    const fresh = values.filter((value) => !known.has(valueText(value)));
    change([...kept, ...fresh]);
    return fresh.length;
  }

  function onRead({ values, faults }, isReplacing) {
    const added = add(values, isReplacing ? [] : current());
    show(
      outcome,
      h("p.hint", `Added ${plural(added, "value")}.`),
      faults.length > 0 && faultList(faults),
    );
  }

  /** Draw the latest values, or in a long list those that have the typed text. */
  function draw() {
    const [all, file] = [current(), filePath && form.get(filePath)];
    const words = all.length > MOST_SHOWN ? input.value.trim().toLowerCase() : "";
    const matching = all.filter((value) => valueText(value).toLowerCase().includes(words));
    const shown = matching.slice(-MOST_SHOWN);
    const remove = (value) => (change(all.filter((other) => other !== value)), input.focus());
    const dropFile = () => (form.set(filePath, undefined), draw(), input.focus());
    const clear = h(
      "button.link",
      { type: "button", onclick: () => (change([]), input.focus()) },
      "Remove all",
    );
    const rows = [
      file && chip(h("span", `The file ${file}`), dropFile),
      ...namedValues(feature, shown).map((name, at) => chip(name, () => remove(shown[at]))),
      all.length > MOST_SHOWN &&
        h("li.hint", `${count(all.length)} in all. Type to find one. `, clear),
    ];
    chips.replaceChildren(...rows.filter(Boolean));
  }

  const example = FEATURE_WORDS[feature]?.[1];
  const { element, input } = combobox({
    placeholder: example ? `Such as ${example}` : "Search, or type a value",
    none: "Type a value, and press Enter to add it.",
    search: (words, signal) => searchValues(feature, words, signal),
    onPick: ({ value }) => add([value]),
    keepsText: (next) => current().length > MOST_SHOWN && (next === paste || chips.contains(next)),
    onText: (text) => add([valueOf(feature, text)]),
  });
  input.addEventListener("input", () => current().length > MOST_SHOWN && draw());
  // Text that was typed to find a chip must not be added as a value when that chip is removed.
  chips.onmousedown = (event) => event.preventDefault();
  chips.addEventListener("click", () => (input.value = ""), { capture: true });
  input.onpaste = (event) => {
    const text = event.clipboardData.getData("text");
    if (!text.trim().includes("\n")) return;
    event.preventDefault();
    askForList(feature, text, onRead);
  };
  const onclick = () => askForList(feature, "", onRead);
  const paste =
    !feature.endsWith("_list") && h("button", { type: "button", onclick }, "Paste or upload");
  draw();
  const body = [h("div.beside", element, paste), chips, outcome];
  return form.field(path, input, {
    body,
    isWide: true,
    help: path.at(-1) === "exclude" ? undefined : HELP[feature],
  });
}
