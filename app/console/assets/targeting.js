// The field of a line item's targeting: a rule for each feature that is chosen.

import { combobox } from "./combobox.js";
import { h } from "./dom.js";
import { featureNamed, features, memberOf, resolved } from "./schema.js";
import { valueListField } from "./value-list.js";
import { FEATURE_WORDS, featureLabel } from "./words.js";

/** Return the features that have these words, the usual ones first. */
function searchFeatures(words, taken) {
  const usual = Object.keys(FEATURE_WORDS);
  const rank = ({ value }) => (usual.includes(value) ? usual.indexOf(value) : usual.length);
  const fits = ({ name, value }) => `${name} ${value}`.toLowerCase().includes(words.toLowerCase());
  return features()
    .filter((feature) => !taken.some((name) => featureNamed(name) === feature))
    .map(({ name }) => ({ value: name, name: featureLabel(name), note: name }))
    .filter(fits)
    .sort((a, b) => rank(a) - rank(b));
}

export function targetingField(form, path, schema, fieldFor) {
  const [ruleSchema, rules] = [resolved(schema.additionalProperties), h("div")];
  const names = Object.keys(form.get(path) ?? {});

  function rule(name) {
    const [at, feature] = [[...path, name], featureNamed(name)];
    const keys = feature?.keys ?? Object.keys(form.get(at));
    function field(key) {
      const member = memberOf(ruleSchema, key);
      if (member.type !== "array") return fieldFor(form, [...at, key], member);
      return valueListField(form, [...at, key], feature?.name ?? name, [...at, `${key}_file`]);
    }
    function onclick() {
      names.splice(names.indexOf(name), 1);
      element.remove();
      form.set(at, undefined);
      input.focus();
    }
    const label = featureLabel(feature?.name ?? name);
    const element = h(
      "fieldset.row",
      h("legend", label),
      h(
        "button.quiet.corner",
        { type: "button", "aria-label": `Remove the rule on ${label}`, onclick },
        "Remove",
      ),
      form.faultOf(at),
      h("div.grid-of-fields", keys.filter((key) => !key.endsWith("_file")).map(field)),
    );
    return element;
  }

  const { element, input } = combobox({
    placeholder: "Country, site, device, segment…",
    search: async (words) => searchFeatures(words, names),
    onLeave: () => (input.value = ""),
    onPick({ value }) {
      names.push(value);
      rules.append(rule(value));
      rules.lastChild.querySelector("input").focus();
    },
  });
  rules.append(...names.map(rule));
  const help = "A request must pass every rule. With no rule, it may bid on any request.";
  return h(
    "div.wide",
    rules,
    form.field(path, input, { body: element, label: "Add a rule", help }),
  );
}

/** The field of the members of one of the catalog's lists. */
export const listValuesField = (form, path) =>
  valueListField(form, path, form.kind.feature, ["file"]);
