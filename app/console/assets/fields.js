// Makes the field of a key from its schema. A key that is left empty is not stored.

import { h, show, uniqueId } from "./dom.js";
import { capital } from "./format.js";
import { kindReferredTo } from "./kinds.js";
import { modelField } from "./model-source.js";
import { referenceField, referencesField } from "./reference-fields.js";
import { memberOf, resolved } from "./schema.js";
import { listValuesField, targetingField } from "./targeting.js";
import { isHiddenSecret, parse } from "./values.js";
import { choiceName, wordsFor } from "./words.js";

export const DAYS = ["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"];
const LOCAL_TIME = /^\d{4}-\d\d-\d\dT\d\d:\d\d(:\d\d)?$/;

const goalOf = (draft) => draft.goal?.type ?? "none";
const hasGoalValue = (draft) => !["none", "custom"].includes(goalOf(draft));
const charges =
  (...types) =>
  (draft) =>
    types.includes(draft.revenue?.type ?? "cost_plus");
const paces = (strategy) => (draft) => draft.pacing?.strategy === strategy;
const hasOwnPrice = (draft) => !charges("cost_plus")(draft);

/** When each of these keys has an effect. At other times its field is hidden, if it is empty. */
const HAS_EFFECT = {
  "goal.value": hasGoalValue,
  "goal.mode": hasGoalValue,
  max_avg_cpm: (draft) => goalOf(draft) === "none" || charges("dynamic_cpm")(draft),
  min_avg_cpm: charges("dynamic_cpm"),
  "revenue.value": (draft) => !charges("cost_plus", "dynamic_cpm")(draft),
  "revenue.margin": charges("cost_plus"),
  "revenue.margin_cpm": charges("cost_plus"),
  "revenue.min_margin": hasOwnPrice,
  "revenue.min_margin_cpm": hasOwnPrice,
  "revenue.viewthrough_rate": charges("viewable_cpm"),
  "pacing.multiplier": paces("fixed"),
  "pacing.safe_rate": paces("smooth"),
  "pacing.danger_rate": paces("smooth"),
  "pacing.bargain_quantile": paces("smooth"),
  ...Object.fromEntries(
    ["daily", "lifetime", "start", "end"].map((key) => [
      `budget.${key}`,
      (draft) => !draft.flights,
    ]),
  ),
  vast_version: (draft) => draft.vast_url,
};

const isNumeric = (schema) => ["number", "integer"].includes(schema.type);

/** Return what was typed as a number, if it is a plain one. The server explains any other text. */
const typed = (schema, text) =>
  isNumeric(schema) && /^-?(\d{1,15}\.?|\d{0,15}\.\d+)$/.test(text) ? Number(text) : text;

function textField(form, path, schema) {
  const isLong = schema.maxLength > 10_000;
  const isLimit = /^(daily|lifetime)/.test(path.at(-1)) || path[0] === "frequency_cap";
  const control = h(isLong ? "textarea" : "input", {
    inputmode: isNumeric(schema) ? "decimal" : null,
    placeholder: schema.default ?? (isLimit && "No limit"),
    autocomplete: "off",
    spellcheck: path.at(-1) === "name" ? null : "false",
    readonly: path[0] === "id" && form.original,
    oninput: () => {
      const text = isLong ? control.value : control.value.trim();
      form.set(path, text === "" ? undefined : typed(schema, text));
    },
  });
  control.value = form.get(path) ?? "";
  const zones = path.at(-1) === "timezone" && ["UTC", ...Intl.supportedValuesOf("timeZone")];
  const list =
    zones &&
    h(
      "datalist",
      { id: uniqueId() },
      zones.map((value) => h("option", { value })),
    );
  if (list) control.setAttribute("list", list.id);
  return form.field(path, control, { body: [control, list], isWide: isLong, ...asked(schema) });
}

const asked = ({ isRequired }) => ({ isRequired });

/** A time with an offset, which only a file or the API can give, is edited as text. */
function timeField(form, path, schema) {
  const value = form.get(path);
  if (value && !LOCAL_TIME.test(value)) return textField(form, path, schema);
  const oninput = () => form.set(path, control.value || undefined);
  const control = h("input", { type: "datetime-local", value, oninput });
  form.beforeSave.push(() => {
    // The browser gives no value for a date without a time, which would remove the date.
    if (!control.isConnected || !control.validity.badInput) return [];
    return [{ steps: path, message: "give both the date and the time, or clear it" }];
  });
  return form.field(path, control);
}

function choiceField(form, path, schema) {
  const value = form.get(path) ?? schema.default;
  const choices = [
    ...new Set([...(schema.default === undefined ? [undefined] : []), ...schema.enum, value]),
  ];
  const name = (choice) => (choice === undefined ? "Not set" : choiceName(form, path, choice));
  function onchange() {
    const choice = choices[control.selectedIndex];
    const isImplied = choice === schema.default && !schema.isNeeded;
    form.set(path, isImplied ? undefined : choice);
    if (path.join() === "type") form.redraw(path);
  }
  const options = choices.map((choice) =>
    h("option", { selected: choice === value }, name(choice)),
  );
  const control = h("select", { name: path.join("."), onchange }, options);
  return form.field(path, control, asked(schema));
}

function switchField(form, path, schema) {
  const usual = schema.default ?? false;
  const onchange = () => form.set(path, control.checked === usual ? undefined : control.checked);
  const control = h("input", { type: "checkbox", checked: form.get(path) ?? usual, onchange });
  return form.field(path, control, { isWide: true });
}

/** The page is never sent a secret. One that is not typed over or removed stays as it is. */
function secretField(form, path, schema) {
  const stored = path.reduce((part, key) => part?.[key], form.original);
  // In a password field, the browser would offer to save it over the console's own token.
  const control = h("input.masked", {
    autocomplete: "off",
    autocapitalize: "off",
    spellcheck: "false",
  });
  const [state, remove] = [h("p.hint"), h("button", { type: "button" })];
  function update(value) {
    form.set(path, value);
    describe();
  }
  function describe() {
    const value = form.get(path);
    const where = value?.env ? `It is the environment variable ${value.env}.` : "It is set.";
    control.placeholder = isHiddenSecret(value) ? "••••••••" : "";
    const change = value === undefined ? "Saving removes it." : "Saving replaces it.";
    show(state, stored && (isHiddenSecret(value) ? `${where} Type to replace it.` : change));
    show(remove, value === undefined ? "Keep" : "Remove");
  }
  if (typeof form.get(path) === "string") control.value = form.get(path);
  control.oninput = () => update(control.value || stored);
  remove.onclick = () => ((control.value = ""), update(form.get(path) ? undefined : stored));
  describe();
  const body = [h("div.beside", control, stored && remove), state];
  return form.field(path, control, { body, ...asked(schema) });
}

function linesField(form, path, schema) {
  const item = resolved(schema.items);
  function oninput() {
    const lines = control.value.split(isNumeric(item) ? /[\s,]+/ : "\n").map((line) => line.trim());
    const values = lines.filter(Boolean).map((line) => typed(item, line));
    form.set(path, values.length ? values : undefined);
  }
  const placeholder = schema.default?.join("\n") || "One on each line";
  const given = [form.get(path) ?? []].flat().join("\n");
  const control = h("textarea.short", { spellcheck: "false", placeholder, oninput }, given);
  return form.field(path, control, asked(schema));
}

/** The last resort, for a key of any shape. */
function jsonField(form, path) {
  function oninput() {
    try {
      form.set(path, control.value.trim() ? parse(control.value) : undefined);
    } catch {
      form.set(path, control.value); // The server says what it expects in place of a text.
    }
  }
  const value = form.get(path);
  const text = typeof value === "string" ? value : JSON.stringify(value);
  const control = h("textarea.short", { spellcheck: "false", placeholder: "JSON", oninput }, text);
  return form.field(path, control);
}

function daysField(form, path, schema) {
  const chosen = form.get(path) ?? schema.default;
  const onchange = () =>
    form.set(
      path,
      boxes.flatMap((box, day) => (box.checked ? [day] : [])),
    );
  const boxes = DAYS.map((_, day) =>
    h("input", { type: "checkbox", checked: chosen.includes(day), onchange }),
  );
  const labels = boxes.map((box, day) => h("label.check", box, DAYS[day]));
  return h(
    "fieldset.wide",
    h("legend", "Days"),
    h("div.days", labels.slice(1), labels[0]),
    form.faultOf(path, boxes[1]),
  );
}

/** Return the fields of an object's keys. */
function membersOf(form, path, schema, isOptional) {
  return Object.keys(schema.properties).map((key) => {
    const member = memberOf(schema, key);
    const isNeeded = schema.required?.includes(key);
    return fieldFor(form, [...path, key], {
      ...member,
      isNeeded,
      isRequired: member.isRequired && !isOptional,
    });
  });
}

/** An object without a label is not set apart: its fields sit among those around it. */
function objectField(form, path, schema) {
  const { label, help } = wordsFor(form, path);
  const fields = membersOf(form, path, schema, !schema.isRequired);
  const fault = form.faultOf(path);
  if (!label) return h("div.inline", fault, fields);
  return h(
    "fieldset.wide.set",
    h("legend", label),
    help && h("p.hint", help),
    fault,
    h("div.grid-of-fields", fields),
  );
}

/** A list of objects, such as flights. */
function rowsField(form, path, schema) {
  const { label, help } = wordsFor(form, path);
  const [noun, rows] = [label.toLowerCase().replace(/s$/, ""), h("div")];
  const current = () => form.get(path) ?? [];
  function change(list) {
    form.set(path, list.length ? list : undefined);
    draw();
  }
  function row(_, at) {
    const onclick = () => (change(current().toSpliced(at, 1)), add.focus());
    return h(
      "fieldset.row",
      h("legend", `${capital(noun)} ${at + 1}`),
      h(
        "button.quiet.corner",
        { type: "button", "aria-label": `Remove ${noun} ${at + 1}`, onclick },
        "Remove",
      ),
      form.faultOf([...path, at]),
      h("div.grid-of-fields", membersOf(form, [...path, at], resolved(schema.items))),
    );
  }
  const draw = () => rows.replaceChildren(...current().map(row));
  const onclick = () => (change([...current(), {}]), rows.lastChild.querySelector("input").focus());
  const add = h("button", { type: "button", onclick }, `Add a ${noun}`);
  draw();
  return h(
    "fieldset.wide.set",
    h("legend", label),
    help && h("p.hint", help),
    form.faultOf(path, add),
    rows,
    add,
  );
}

function builderFor(path, schema) {
  const special = { targeting: targetingField, bonsai: modelField, values: listValuesField };
  if (path.length === 1 && Object.hasOwn(special, path[0])) return special[path[0]];
  if (kindReferredTo(path)) return schema.type === "array" ? referencesField : referenceField;
  if (path.at(-1) === "days" && schema.type === "array") return daysField;
  if (schema.format === "password") return secretField;
  if (schema.format === "date-time") return timeField;
  if (schema.enum) return choiceField;
  if (schema.properties) return objectField;
  if (schema.type === "boolean") return switchField;
  if (schema.type === "string" || isNumeric(schema)) return textField;
  const item = schema.type === "array" && resolved(schema.items ?? {});
  if (item?.properties) return rowsField;
  return item?.type === "string" || isNumeric(item) ? linesField : jsonField;
}

/** Build the field, or the set of fields, of the key at a path. */
export function fieldFor(form, path, schema) {
  const field = builderFor(path, schema)(form, path, schema, fieldFor);
  const hasEffect = HAS_EFFECT[path.join(".")];
  if (!hasEffect) return field;
  return form.watch(field, () => {
    const isInUse = form.get(path) !== undefined || field.contains(document.activeElement);
    field.hidden = !isInUse && !hasEffect(form.draft);
  });
}
