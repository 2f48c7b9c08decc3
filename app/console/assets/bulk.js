// Selecting line items in the list, and pausing, resuming or budgeting them as one change.

import { api } from "./api.js";
import { editBudgets } from "./bulk-budgets.js";
import { h, show } from "./dom.js";
import { count, nameOf, plural, sentence } from "./format.js";
import { confirmed } from "./parts.js";

const MOST_SELECTED = 1000;
const PAGE = 200;
const NAMES_SHOWN = 5;

export class BulkEdits {
  #selected = new Map();
  #outcome = h("p", { role: "status", tabindex: -1 });
  #actions = h("div", { role: "group", "aria-label": "Selected line items" });
  #list = null;
  #onSaved;

  constructor(onSaved) {
    this.#onSaved = onSaved;
    this.element = h("div.bulk", this.#outcome, this.#actions);
  }

  /** Build a checkbox that selects these line items of the list. */
  checkbox(label, items) {
    const onchange = ({ target }) => this.#select(items, target.checked);
    const ids = items.map((item) => item.id).join(" ");
    return h("input", { type: "checkbox", "aria-label": label, "data-ids": ids, onchange });
  }

  /** Take note of the list as it has just been drawn, whose rows may have changed places. */
  follow(element, page, query) {
    this.#list = { element, page, query };
    this.#draw();
  }

  clear() {
    this.#select([...this.#selected.values()], false);
  }

  #select(items, isOn) {
    for (const item of items) {
      if (!isOn) this.#selected.delete(item.id);
      else if (this.#selected.size < MOST_SELECTED) this.#selected.set(item.id, item);
    }
    show(this.#outcome);
    this.#draw();
  }

  async #selectAll() {
    const { page, query } = this.#list;
    for (let offset = 0; offset < page.total; offset += PAGE) {
      const asked = { ...query, order: "id", limit: PAGE, offset };
      this.#select((await api("/overview/line-items", { query: asked })).items, true);
    }
  }

  #draw() {
    if (!this.#list) return;
    const { element, page } = this.#list;
    for (const box of element.querySelectorAll("[data-ids]")) {
      const states = box.dataset.ids.split(" ").map((id) => this.#selected.has(Number(id)));
      box.checked = states.every(Boolean);
      box.indeterminate = !box.checked && states.some(Boolean);
    }
    const size = this.#selected.size;
    const button = (text, act, selector = "button") => {
      const onclick = () => act().catch((error) => this.#say(h("span.fault", sentence(error.message))));
      return h(selector, { type: "button", onclick }, text);
    };
    const offersAll = size < page.total && page.total <= MOST_SELECTED;
    show(
      this.#actions,
      size > 0 && [
        h("b.selected", `${count(size)} selected`),
        button("Pause", () => this.#setPaused(true)),
        button("Resume", () => this.#setPaused(false)),
        button("Change budgets", () => this.#editBudgets()),
        button("Clear", async () => this.clear(), "button.quiet"),
        offersAll && button(`Select all ${count(page.total)}`, () => this.#selectAll(), "button.quiet"),
      ],
    );
  }

  #say(...words) {
    show(this.#outcome, h("span", words));
    this.#outcome.focus({ preventScroll: true }); // The button that had the focus may be gone.
  }

  #saved(verb, { changes }) {
    const unchanged = this.#selected.size - changes;
    this.clear();
    this.#say(
      `${verb} ${plural(changes, "line item")}. `,
      unchanged > 0 && `${count(unchanged)} needed no change. `,
      changes > 0 && h("a.underlined", { href: "#/history" }, "See or undo this in the history"),
    );
    this.#onSaved();
  }

  async #setPaused(paused) {
    const [items, action] = [[...this.#selected.values()], paused ? "Pause" : "Resume"];
    const more = items.length - NAMES_SHOWN;
    const names = items.slice(0, NAMES_SHOWN).map((item) => h("span", nameOf(item)));
    const body = h("p.changes", names, more > 0 && h("span", `And ${count(more)} more.`));
    const title = `${action} ${plural(items.length, "line item")}?`;
    if (!(await confirmed({ title, body, action }))) return;
    const patches = items.map(({ id }) => ({ id, paused }));
    const result = await api("/line-items", { method: "PATCH", body: { items: patches } });
    this.#saved(`${action}d`, result);
  }

  async #editBudgets() {
    const result = await editBudgets([...this.#selected.values()], this.#list.page.currency);
    if (result) this.#saved("Changed the budgets of", result);
  }
}
