// The state of one form: the draft of an object, and where the faults of each of its keys are shown.

import { h, show, uniqueId } from "./dom.js";
import { sentence } from "./format.js";
import { setAt, valueAt } from "./values.js";
import { pathLabel, wordsFor } from "./words.js";

/** Return a fault's message without the object and the key, which its place already shows. */
const plainMessage = (message) =>
  sentence(
    message
      .replace(/^(line item|insertion order|exchange) \S+: |^model \d+, /, "")
      .replace(/^[a-z_0-9.]+: /, "")
      .replace(/^'[\w.]+' is required/, "this is required"),
  );

export class Form {
  #places = new Map();
  #watchers = [];
  /** Functions that must finish before a save. One may throw, to stop it. */
  beforeSave = [];
  /** The editor sets this to what draws all the fields again. */
  redraw = () => {};

  constructor(kind, currency, draft) {
    Object.assign(this, { kind, currency, draft });
  }

  get(path) {
    return valueAt(this.draft, path);
  }

  set(path, value) {
    setAt(this.draft, path, value);
    for (let length = path.length; length; length--) this.#mark(path.slice(0, length).join("/"));
    this.#watchers = this.#watchers.filter(({ element }) => element.isConnected);
    for (const { update } of this.#watchers) update(path);
  }

  /** Call `update` now, and with the path of each change for as long as the element is in the page. */
  watch(element, update) {
    this.#watchers.push({ element, update });
    update([]);
    return element;
  }

  /** Return the element in which the faults at a path, and under it, are shown. */
  faultOf(path, control) {
    const fault = h("p.fault", { id: uniqueId() });
    this.#places.set(path.join("/"), { path, fault, control });
    return fault;
  }

  /** Put a control between its label, and its help and faults. `body` holds the control. */
  field(path, control, { body = control, isWide, isRequired, ...given } = {}) {
    const { label, help } = { ...wordsFor(this, path), ...given };
    const [fault, hint] = [
      this.faultOf(path, control),
      help && h("p.hint", { id: uniqueId() }, help),
    ];
    control.id ||= uniqueId();
    control.setAttribute("aria-describedby", [fault.id, hint?.id].filter(Boolean).join(" "));
    if (isRequired) control.ariaRequired = "true";
    const caption = h("label", { for: control.id }, label);
    const mark = isRequired && h("span.hint", { "aria-hidden": "true" }, "Required");
    const top =
      control.type === "checkbox"
        ? h("div.check", body, caption)
        : [h("div.caption", caption, mark), body];
    return h(isWide ? "div.field.wide" : "div.field", top, fault, hint);
  }

  #mark(key, ...messages) {
    const place = this.#places.get(key);
    if (!place) return;
    show(place.fault, messages.join("\n"));
    if (place.control) place.control.ariaInvalid = messages.length ? "true" : null;
  }

  /** Return the key of the nearest field that is in the page, or undefined. */
  #nearest(steps) {
    const keys = steps.map((_, at) => steps.slice(0, steps.length - at).join("/"));
    return keys.find((key) => this.#places.get(key)?.fault.isConnected);
  }

  /** Show `{steps, message}` faults at their fields, in place of the last. Returns a list of them. */
  showFaults(faults) {
    const byKey = Map.groupBy(faults, ({ steps }) => this.#nearest(steps));
    for (const key of this.#places.keys()) {
      this.#mark(key, ...(byKey.get(key) ?? []).map(({ message }) => plainMessage(message)));
    }
    const entry = ({ steps, message }) => {
      const place = this.#places.get(this.#nearest(steps));
      if (!place) return h("li", sentence(message));
      const field = place.fault.parentElement;
      field.closest("details")?.setAttribute("open", "");
      field.closest("[hidden]")?.removeAttribute("hidden");
      const onclick = () => (place.control ?? field.querySelector("input, select, button")).focus();
      const link = h("button.link", { type: "button", onclick }, pathLabel(this, place.path));
      return h("li", link, ": ", plainMessage(message));
    };
    return h("ul.faults", faults.map(entry));
  }
}
