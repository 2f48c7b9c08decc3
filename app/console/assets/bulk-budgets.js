// The dialog that changes one limit of many line items. With flights, it is the current flight's.

import { api } from "./api.js";
import { LIMITS, confirmBudgets, riskyChanges, writtenLimit } from "./budget-guard.js";
import { h, show } from "./dom.js";
import { count, nameOf, plural } from "./format.js";
import { openDialog } from "./parts.js";

const CHANGES_SHOWN = 6;
const CALLS_AT_ONCE = 20;
/** Each way to change a limit, as its label and the new limit. Null is no limit. */
const WAYS = {
  set: ["Set it to", (old, amount) => amount],
  raise: ["Raise it by a percentage", (old, amount) => old && old * (1 + amount / 100)],
  lower: ["Lower it by a percentage", (old, amount) => old && old * (1 - amount / 100)],
  remove: ["Remove it", () => null],
};

/** Fetch each line item as it is now, with the index of the flight that the list showed. */
async function fetchAll(standings) {
  const found = [];
  const fetchOne = async ({ id, flight }) => ({ item: await api(`/line-items/${id}`), flight });
  for (let at = 0; at < standings.length; at += CALLS_AT_ONCE) {
    found.push(...(await Promise.all(standings.slice(at, at + CALLS_AT_ONCE).map(fetchOne))));
  }
  return found;
}

/** Return the edit of one line item, with its patch and the line item as it would be. */
function editOf({ item, flight }, name, limitFor) {
  const limits = (item.flights ? item.flights[flight] : item.budget) ?? {};
  const before = limits[name] ?? null;
  const after = limitFor(before);
  const edited = Object.entries({ ...limits, [name]: after }).filter(([, value]) => value !== null);
  const flights = item.flights?.map((old, at) => (at === flight ? Object.fromEntries(edited) : old));
  const patch = flights ? { flights } : { budget: { [name]: after } };
  const result = flights ? { flights } : { budget: Object.fromEntries(edited) };
  return { item, before, after, patch, result: { ...item, ...result } };
}

/** Open the dialog. Resolve to the API's answer once it is saved, or to null if it is cancelled. */
export async function editBudgets(standings, currency) {
  let [targets, answer] = [await fetchAll(standings), null];
  const options = (pairs) => pairs.map(([value, text]) => h("option", { value }, text));
  const ways = Object.entries(WAYS).map(([way, [text]]) => [way, text]);
  const limit = h("select", { id: "bulk-limit", onchange: preview }, options(Object.entries(LIMITS)));
  const way = h("select", { id: "bulk-way", onchange: preview }, options(ways));
  const amount = h("input", {
    id: "bulk-amount",
    inputmode: "decimal",
    autocomplete: "off",
    oninput: preview,
  });
  const amountLabel = h("label", { for: amount.id });
  const summary = h("p.changes", { role: "status" });
  const isMoney = () => !limit.value.endsWith("impressions");

  /** Return the edits that change something. Throws if the amount is not one. */
  function edits() {
    const text = way.value === "remove" ? "0" : amount.value.trim();
    if (!/^(\d{1,15}\.?|\d{0,15}\.\d+)$/.test(text)) {
      throw new Error("Write a number such as 25 or 1250.50, with no commas");
    }
    if (way.value === "lower" && Number(text) > 100) throw new Error("Lower it by at most 100%");
    const limitFor = (old) => {
      const exact = WAYS[way.value][1](old, Number(text));
      const digits = !isMoney() ? 0 : way.value === "set" || exact < 1 ? 9 : 2;
      return exact && Number(exact.toFixed(digits));
    };
    const all = targets.map((target) => editOf(target, limit.value, limitFor));
    return all.filter(({ before, after }) => before !== after);
  }

  function preview() {
    const unit = isMoney() ? `Amount (${currency})` : "Impressions";
    show(amountLabel, way.value === "set" ? unit : "Percentage");
    amount.parentNode.hidden = way.value === "remove";
    let found;
    try {
      found = edits();
    } catch {
      return show(summary); // Saving says what is wrong.
    }
    const line = ({ item, before, after }) =>
      h("span", `${nameOf(item)}: ${writtenLimit(before)} → `, h("b", writtenLimit(after)));
    const [more, same] = [found.length - CHANGES_SHOWN, targets.length - found.length];
    show(
      summary,
      found.slice(0, CHANGES_SHOWN).map(line),
      more > 0 && h("span", `And ${count(more)} more.`),
      same > 0 && h("span.hint", `This makes no difference to ${plural(same, "line item")}.`),
    );
  }

  async function submit() {
    const found = edits();
    if (!found.length) throw new Error("This would change nothing");
    const risky = found.flatMap(({ item, result }) =>
      riskyChanges(item, result).map((change) => `${nameOf(item)}. ${change}`),
    );
    if (!(await confirmBudgets(risky))) throw new Error("Nothing was saved");
    const items = found.map(({ item, patch }) => ({ id: item.id, version: item.version, ...patch }));
    try {
      answer = await api("/line-items", { method: "PATCH", body: { items } });
    } catch (error) {
      if (error.status !== 412) throw error;
      targets = await fetchAll(standings);
      preview();
      throw new Error("Not saved. A line item was changed meanwhile. Check these, and save again");
    }
  }

  const labelled = (text, control) => h("div", h("label", { for: control.id }, text), control);
  const fields = h(
    "div.fields",
    labelled("Limit", limit),
    labelled("Change", way),
    h("div.whole-row", amountLabel, amount),
  );
  const hasFlights = targets.some(({ item }) => item.flights);
  openDialog({
    title: `Change the budgets of ${plural(targets.length, "line item")}`,
    body: [hasFlights && h("p.hint", "Where there are flights, the current one changes."), fields, summary],
    action: "Save",
    submit,
  });
  preview();
  amount.focus();
  const dialog = fields.closest("dialog");
  return new Promise((resolve) => dialog.addEventListener("close", () => resolve(answer)));
}
