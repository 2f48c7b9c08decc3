// The fields that name other objects. They are searched by name, and stored by id.

import { combobox } from "./combobox.js";
import { h } from "./dom.js";
import { kindReferredTo } from "./kinds.js";
import { listed, named, searchObjects, titleOf } from "./names.js";
import { chip } from "./parts.js";

/** Return the settings of a combobox that offers what this object may refer to. */
function offering(form, kind, isTaken = () => false) {
  const isOwned = ["creatives", "insertion-orders"].includes(kind.path);
  async function search(words, signal) {
    const filter = isOwned ? { advertiser_id: form.get(["advertiser_id"]) } : {};
    const options = await searchObjects(kind, words, filter, signal);
    return options.filter((option) => !isTaken(option.value));
  }
  return { search, placeholder: "Search by name", none: `No ${kind.noun} to choose.` };
}

/** An order or a creative settles the advertiser, if none is chosen yet. */
function adoptAdvertiser(form, { item }) {
  if (form.get(["advertiser_id"]) === undefined && item.advertiser_id !== undefined) {
    form.set(["advertiser_id"], item.advertiser_id);
  }
}

export function referenceField(form, path, { isRequired }) {
  const kind = kindReferredTo(path);
  let shown = { name: "" };
  function onPick(option) {
    input.value = (shown = option).name;
    form.set(path, option.value);
    adoptAdvertiser(form, option);
  }
  const { element, input } = combobox({
    ...offering(form, kind),
    onPick,
    onLeave: () => (input.value = shown.name),
  });
  input.addEventListener("input", () => {
    if (input.value.trim()) return;
    shown = { name: "" };
    form.set(path, undefined);
  });
  form.watch(element, async () => {
    const value = form.get(path);
    if (value === shown.value) return;
    const own = (shown = { value, name: value === undefined ? "" : titleOf(kind, { id: value }) });
    input.value = own.name;
    if (value === undefined) return;
    const [before, name] = [own.name, titleOf(kind, await listed(kind, value))];
    own.name = name;
    if (own === shown && input.value === before) input.value = name;
  });
  return form.field(path, input, { body: element, isRequired });
}

export function referencesField(form, path, { isRequired }) {
  const [kind, chips] = [kindReferredTo(path), h("ul.chips")];
  const current = () => form.get(path) ?? [];
  function change(ids) {
    form.set(path, ids.length ? ids : undefined);
    draw();
  }
  const remove = (id) => (change(current().filter((other) => other !== id)), input.focus());
  const draw = () =>
    chips.replaceChildren(...current().map((id) => chip(named(kind, id, false), () => remove(id))));
  function onPick(option) {
    input.value = "";
    change([...current(), option.value]);
    adoptAdvertiser(form, option);
  }
  const { element, input } = combobox({
    ...offering(form, kind, (id) => current().includes(id)),
    onPick,
    onLeave: () => (input.value = ""),
  });
  draw();
  return form.field(path, input, { body: [element, chips], isRequired });
}
