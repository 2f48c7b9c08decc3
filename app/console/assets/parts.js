// The pieces that several pages share.

import { h, show, uniqueId } from "./dom.js";
import { count, sentence } from "./format.js";

const MOST_FAULTS = 20;

const look = (label, tone, remark) => ({ label, tone, remark });

/** How each state of a line item is shown. */
export const STATES = {
  active: look("Active", "good", ""),
  behind: look("Behind plan", "warn", "It has delivered under three quarters of its plan so far."),
  spent: look("Budget spent", "info", "Its own budget, or its advertiser's, has nothing left."),
  awaiting_bills: look(
    "Awaiting bills",
    "info",
    "The rest of its budget, or its advertiser's, is kept for bids that may still be billed.",
  ),
  paused: look("Paused", "plain", "It does not bid until it is resumed."),
  off_hours: look("Off hours", "plain", "It is outside its dayparts."),
  scheduled: look("Scheduled", "plain", "Its flight has not started."),
  ended: look("Ended", "plain", "Its flight is over."),
};

export const badge = (text, tone = "plain") => h(`span.badge.${tone}`, text);
export const stateBadge = (state) => badge(STATES[state].label, STATES[state].tone);
export const empty = (...text) => h("p.empty", ...text);
export const loading = () => h("p.empty.loading", "Loading…");
export const heading = (text) => h("h1", { tabindex: -1 }, text);

export const tile = (label, value, note) =>
  h("div.tile", h("dt", label), h("dd.value", value), h("dd.note", note));

export function card(title, { note, tools, wide }, ...body) {
  const head = h("header", h("div", h("h2", title), note && h("p.hint", note)), tools);
  return h(wide ? "section.card.wide" : "section.card", { "aria-label": title }, head, ...body);
}

const width = (share) => `${100 * Math.min(Math.max(share, 0), 1)}%`;

/** Build a horizontal bar. `parts` are pairs of a class and a share of the whole width. */
export const meter = (...parts) =>
  h(
    "span.meter",
    parts.map(([kind, share]) => h(`i.${kind}`, { style: { width: width(share) } })),
  );

/** Build a row of buttons of which one is pressed. `options` maps each value to its label. */
export function chooser(label, options, chosen, onChoose) {
  const element = h("div.chooser", { role: "group", "aria-label": label });
  element.choose = (value) => {
    const button = ([option, text]) => {
      const onclick = () => (element.choose(option), onChoose(option));
      return h("button", { type: "button", "aria-pressed": `${option === value}`, onclick }, text);
    };
    show(element, Object.entries(options).map(button));
  };
  element.choose(chosen);
  return element;
}

/** Build the Previous and Next buttons of a list. They call `goTo` with an offset. */
export function pager({ offset, limit, total }, goTo) {
  const step = (text, to, isPossible) => {
    const onclick = () => isPossible && goTo(to);
    return h("button", { type: "button", "aria-disabled": `${!isPossible}`, onclick }, text);
  };
  const last = Math.min(offset + limit, total);
  return h(
    "div.pager",
    h("span", { role: "status" }, `${count(offset + 1)}–${count(last)} of ${count(total)}`),
    total > limit && step("Previous", Math.max(offset - limit, 0), offset > 0),
    total > limit && step("Next", last, last < total),
  );
}

/** Open a form in a dialog. It stays open, with all that was typed, while `submit` fails. */
export function openDialog({ title, body, action, tone = "primary", submit }) {
  const fault = h("p.fault", { role: "alert" });
  const confirm = h(`button.${tone}`, action);
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  async function onsubmit(event) {
    event.preventDefault();
    if (confirm.ariaDisabled) return;
    confirm.ariaDisabled = "true";
    try {
      await submit();
      dialog.close();
    } catch (error) {
      show(fault, sentence(error.message));
    }
    confirm.ariaDisabled = null;
  }
  const form = h(
    "form",
    { onsubmit },
    h("h2", title),
    body,
    fault,
    h("div.actions", cancel, confirm),
  );
  const dialog = h("dialog", { "aria-label": title }, form);
  dialog.addEventListener("close", () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/** Ask a question in a dialog, and resolve to whether it was confirmed. */
export function confirmed({ title, body, action, tone }) {
  return new Promise((resolve) => {
    const dialog = openDialog({ title, body, action, tone, submit: () => resolve(true) });
    dialog.addEventListener("close", () => resolve(false));
  });
}

/** Build one entry of a list of chosen things, with a button that removes it. */
export function chip(name, onRemove) {
  const [verb, id] = [
    h("span", { id: uniqueId(), hidden: true }, "Remove"),
    (name.id = uniqueId()),
  ];
  const attributes = { type: "button", "aria-labelledby": `${verb.id} ${id}`, onclick: onRemove };
  return h("li.chip", name, verb, h("button", attributes, "×"));
}

/** Build a button that asks for a file, and passes it to `onFile`. */
export function fileButton(text, onFile) {
  const input = h("input", { type: "file", hidden: true });
  input.onchange = () => {
    if (input.files.length) onFile(input.files[0]);
    input.value = ""; // So that the same file can be chosen again, once it is mended.
  };
  return [h("button", { type: "button", onclick: () => input.click() }, text), input];
}

/** Build the list of a file's faults. With `goTo`, a line's number is a button that calls it. */
export function faultList(faults, goTo) {
  const place = (line) =>
    goTo
      ? h("button.link", { type: "button", onclick: () => goTo(line) }, `Line ${line}`)
      : h("b", `Line ${line}`);
  const entry = ({ line, message }) => h("li", line && [place(line), ": "], sentence(message));
  const tone = faults.some((fault) => fault.severity === "error") ? "bad" : "warn";
  const more =
    faults.length > MOST_FAULTS && h("li", `And ${count(faults.length - MOST_FAULTS)} more.`);
  return h(`div.notice.${tone}`, h("ul.faults", faults.slice(0, MOST_FAULTS).map(entry), more));
}
