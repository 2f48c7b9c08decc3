// A text box with a list of suggestions, as WAI-ARIA's combobox pattern describes it.

import { h, show, uniqueId } from "./dom.js";
import { sentence } from "./format.js";

const TYPING_MS = 120;

const textOf = (value) => value?.rawJSON ?? `${value}`;
const isExactly = (text) => (option) =>
  [option.name, option.value].some((each) => textOf(each).toLowerCase() === text.toLowerCase());

/**
 * Build the box. `search(words, signal)` resolves to options of `{value, name, note}`, and `onPick`
 * gets the one that is chosen. With `onText`, a text that is no option can be entered too.
 * That also happens when the focus leaves, unless `keepsText(nextFocused)`. Then `onLeave` is
 * called. Returns the `element` and its `input`.
 */
export function combobox({
  placeholder,
  search,
  onPick,
  onText,
  onLeave,
  keepsText,
  none = "No match.",
}) {
  const list = h("ul.options", { id: uniqueId(), role: "listbox", "aria-label": "Suggestions" });
  const message = h("p.hint", { role: "status" });
  const popup = h("div.popup", { hidden: true }, list, message);
  const input = h("input", {
    role: "combobox",
    placeholder,
    autocomplete: "off",
    autocapitalize: "off",
    spellcheck: "false",
    "aria-autocomplete": "list",
    "aria-expanded": "false",
    "aria-controls": list.id,
  });
  let [options, active, typing, searching, isTyped] = [[], -1, null, null, false];

  function setActive(at) {
    active = at;
    [...list.children].forEach((row, n) => (row.ariaSelected = `${n === at}`));
    if (at < 0) return input.removeAttribute("aria-activedescendant");
    input.setAttribute("aria-activedescendant", list.children[at].id);
    list.children[at].scrollIntoView({ block: "nearest" });
  }

  function close() {
    clearTimeout(typing);
    searching?.abort();
    [popup.hidden, input.ariaExpanded, options] = [true, "false", []];
    setActive(-1);
  }

  function pick(option) {
    close();
    isTyped = false;
    onPick(option);
  }

  /** Search for what was typed. Resolves to false if that was overtaken, or has failed. */
  async function open() {
    clearTimeout(typing);
    searching?.abort();
    const { signal } = (searching = new AbortController());
    let problem;
    try {
      options = await search(isTyped ? input.value.trim() : "", signal);
    } catch (error) {
      if (!signal.aborted) [options, problem] = [[], sentence(error.message)];
    }
    if (signal.aborted) return false;
    const row = (option, at) =>
      h(
        "li",
        { id: `${list.id}-${at}`, role: "option", onclick: () => pick(option) },
        h("span", option.name),
        " ",
        h("span.hint", option.note),
      );
    list.replaceChildren(...options.map(row));
    show(message, problem ?? (!options.length && none));
    [popup.hidden, list.hidden, input.ariaExpanded] = [
      false,
      !options.length,
      `${!!options.length}`,
    ];
    setActive(-1);
    popup.scrollIntoView({ block: "nearest" });
    return !problem;
  }

  /** Take what was typed: the option that has just that name, or else the text or the first option. */
  function takeTyped(mayGuess) {
    const text = input.value.trim();
    const option = options.find(isExactly(text)) ?? (mayGuess && options[0]);
    if (option) return pick(option);
    if (!onText) return;
    close();
    isTyped = false;
    onText(text);
  }

  async function onEnter() {
    if (active >= 0) return pick(options[active]);
    if (!isTyped || !input.value.trim()) return;
    // A suggestion that only repeats a value in use must not replace a new value that is part of it.
    if (await open()) takeTyped(!onText || options[0]?.name !== textOf(options[0]?.value));
  }

  input.onkeydown = async (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    const isEscape = event.key === "Escape" && !popup.hidden;
    if (event.isComposing || !(step || isEscape || event.key === "Enter")) return;
    event.preventDefault();
    if (isEscape) return close();
    if (!step) return onEnter();
    const isReady = (options.length && !typing) || (await open());
    typing = null;
    if (!isReady || !options.length) return;
    setActive((Math.max(active, step < 0 ? 0 : -1) + step + options.length) % options.length);
  };
  input.oninput = () => {
    isTyped = true;
    setActive(-1);
    clearTimeout(typing);
    typing = setTimeout(() => ((typing = null), open()), TYPING_MS);
  };
  input.onclick = () => popup.hidden && open();
  input.onblur = ({ relatedTarget }) => {
    if (document.activeElement === input) return; // Only the window has lost the focus.
    if (isTyped && input.value.trim() && !keepsText?.(relatedTarget)) takeTyped(false);
    close();
    isTyped = false;
    onLeave?.();
  };
  popup.onmousedown = (event) => event.preventDefault(); // The focus stays in the box.
  return { element: h("div.combobox", input, popup), input };
}
