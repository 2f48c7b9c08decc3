// The dialog that changes a line item's budgets. It sends only what was changed in it.

import { api } from "./api.js";
import { LIMITS, confirmBudgets, riskyChanges, writtenLimit } from "./budget-guard.js";
import { h, show } from "./dom.js";
import { openDialog } from "./parts.js";

const isMoney = (name) => !name.endsWith("impressions");

/** Parse a limit, or return NaN unless it is plain digits: to some people, 1,000 means one. */
function parseLimit(name, text) {
  const pattern = isMoney(name) ? /^(\d{1,15}\.?|\d{0,15}\.\d+)$/ : /^\d{1,15}$/;
  return text === "" ? null : pattern.test(text) ? Number(text) : NaN;
}

/** Return the patch that sets these limits in one flight. A list is replaced whole. */
function flightPatch(flights, index, limits) {
  const entries = Object.entries({ ...flights[index], ...limits });
  const edited = Object.fromEntries(entries.filter(([, value]) => value !== null));
  return { flights: flights.map((flight, at) => (at === index ? edited : flight)) };
}

/**
 * Open the dialog, and call `onSaved` with the line item once it is saved. `flight` is the index
 * of the flight to edit, or null for a line item without flights.
 */
export function editBudget(lineItem, flight, currency, onSaved) {
  let item = lineItem;
  const limitsOf = (each) => (flight === null ? each.budget : each.flights?.[flight]);
  const limitOf = (each, name) => limitsOf(each)?.[name] ?? null;
  const path = `/line-items/${item.id}`;
  const inputs = {};
  const summary = h("p.changes", { role: "status" });
  const typed = (name) => parseLimit(name, inputs[name].value.trim());
  const changed = () => Object.keys(LIMITS).filter((name) => typed(name) !== limitOf(item, name));

  function summarise() {
    const line = (name) =>
      h(
        "span",
        `${LIMITS[name]}: ${writtenLimit(limitOf(item, name))} → `,
        h("b", writtenLimit(typed(name))),
      );
    show(
      summary,
      changed()
        .filter((name) => !Number.isNaN(typed(name)))
        .map(line),
    );
  }

  /** Take the other edit as the new starting point, and keep what was typed here. */
  async function handleConflict() {
    const [ours, before] = [changed(), item];
    item = await api(path);
    const theirs = Object.keys(LIMITS).filter(
      (name) => limitOf(item, name) !== limitOf(before, name),
    );
    for (const name of theirs.filter((n) => !ours.includes(n)))
      inputs[name].value = limitOf(item, name) ?? "";
    summarise();
    const changes = theirs.map(
      (name) => `the ${LIMITS[name].toLowerCase()} is now ${writtenLimit(limitOf(item, name))}`,
    );
    const what = changes.join(", and ") || "its budgets are as they were";
    return new Error(
      `Not saved. This line item was changed meanwhile: ${what}. Save again to make your change anyway`,
    );
  }

  async function submit() {
    const wrong = changed().find((name) => Number.isNaN(typed(name)));
    if (wrong) {
      inputs[wrong].focus();
      throw new Error(
        `${LIMITS[wrong]}: write a number such as ${isMoney(wrong) ? "1250.50" : "40000"}, with no commas`,
      );
    }
    if (!changed().length) return;
    const budget = Object.fromEntries(changed().map((name) => [name, typed(name)]));
    if (flight !== null && limitsOf(item)?.start !== limitsOf(lineItem)?.start)
      throw new Error("Not saved. Its flights were changed meanwhile. Open this dialog again");
    const body = flight === null ? { budget } : flightPatch(item.flights, flight, budget);
    const after = flight === null ? { budget: { ...item.budget, ...budget } } : body;
    if (!(await confirmBudgets(riskyChanges(item, { ...item, ...after }))))
      throw new Error("Not saved");
    try {
      onSaved(await api(path, { method: "PATCH", body, version: item.version }));
    } catch (error) {
      throw error.status === 412 ? await handleConflict() : error;
    }
  }

  function field([name, label]) {
    const id = `budget-${name}`;
    const value = limitOf(item, name);
    inputs[name] = h("input", {
      id,
      value,
      inputmode: "decimal",
      placeholder: "No limit",
      autocomplete: "off",
      oninput: summarise,
    });
    return h(
      "div",
      h("label", { for: id }, isMoney(name) ? `${label} (${currency})` : label),
      inputs[name],
    );
  }

  openDialog({
    title: flight === null ? "Change the budget" : `Change the budget of flight ${flight + 1}`,
    body: [h("div.fields", Object.entries(LIMITS).map(field)), summary],
    action: "Save",
    submit,
  });
  inputs.daily.select(); // Else what is typed would go in front of the old amount.
}
