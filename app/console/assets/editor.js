// The page that creates, edits or copies an object of any kind.

import { api, session } from "./api.js";
import { confirmBudgets, riskyChanges } from "./budget-guard.js";
import { h, show } from "./dom.js";
import { fieldFor } from "./fields.js";
import { Form } from "./form.js";
import { sentence } from "./format.js";
import { groupsOf, kindNamed } from "./kinds.js";
import { trialCard } from "./model-trial.js";
import { titleOf } from "./names.js";
import { goWithNotice, savedNotice } from "./object-actions.js";
import { badge, empty, heading, loading } from "./parts.js";
import { previewCard } from "./preview.js";
import { reachCard } from "./reach.js";
import { loadSchema, schemaOf } from "./schema.js";
import { valueView } from "./settings.js";
import { copyOf, isHiddenSecret, isObject, isSame, merged, patchBetween } from "./values.js";
import { pathLabel } from "./words.js";

const PREVIEW_MS = 400;

/** The forms that were left with changes, by address. They last as long as the tab's page. */
const unsaved = new Map();
addEventListener("beforeunload", (event) => unsaved.size && event.preventDefault());

/** Return an object without the keys that the API adds, and without secrets, which it hides. */
function forReuse({ id, version, warnings, ...settings }) {
  const strip = (value) => {
    if (!isObject(value)) return value;
    const kept = Object.entries(value).filter(([, member]) => !isHiddenSecret(member));
    return Object.fromEntries(kept.map(([key, member]) => [key, strip(member)]));
  };
  return strip(settings);
}

/** Return the stored object, if there is one, and the draft that its form starts from. */
async function startingPoint({ query, signal }, kind, id, isCopy) {
  if (id === undefined) {
    const number = (key) =>
      /^\d{1,15}$/.test(query.get(key)) ? Number(query.get(key)) : undefined;
    const given = {
      advertiser_id: number("advertiser_id"),
      insertion_order_id: number("insertion_order_id"),
    };
    const creatives = query.has("creative_id") ? [number("creative_id")] : undefined;
    return { draft: copyOf({ ...kind.starter, ...given, creatives }) };
  }
  const item = await api(`/${kind.path}/${id}`, { signal, seconds: 60 });
  if (!isCopy) return { original: item, draft: copyOf(item) };
  const draft = forReuse(item);
  const hasLostSecrets = !isSame({ ...draft, id: item.id, version: item.version }, item);
  if (kind.path !== "exchanges") draft.name = `Copy of ${titleOf(kind, item)}`;
  if (kind.path === "line-items") draft.paused = true;
  return { copied: item, draft, hasLostSecrets };
}

class Editor {
  #notice = h("div", { role: "alert", tabindex: -1 });
  #groups = h("div");
  #save = h("button.primary", "Save");
  /** The keys of the other types of creative, so that choosing a type again loses nothing. */
  #setAside = {};

  constructor(scope, kind, currency, start, leaveTo) {
    const address = location.hash;
    const kept = unsaved.get(address);
    Object.assign(this, { scope, kind, start, address });
    this.form = new Form(kind, currency, kept?.draft ?? copyOf(start.draft));
    this.form.original = kept ? kept.original : start.original;
    this.form.redraw = (path) => this.#draw(path);
    const cancel = h(
      "a.button",
      { href: leaveTo, onclick: () => void unsaved.delete(address) },
      "Cancel",
    );
    const bar = h("div.save-bar", this.#pausedSwitch(), h("div.actions", cancel, this.#save));
    const onsubmit = (event) => (event.preventDefault(), this.#submit());
    const side = this.#sideCard();
    this.element = h(
      side ? "form.editor.with-side" : "form.editor",
      { novalidate: true, onsubmit },
      h("div", this.#notice, this.#groups),
      side && h("div.side", side),
      bar,
    );
    this.#draw();
    this.form.watch(this.element, () => this.#remember());
    if (kept)
      this.#say("info", "These are the changes that you had not saved. Cancel discards them.");
    else if (start.hasLostSecrets) this.#say("warn", "Secrets are not copied. Type them again.");
  }

  #remember() {
    const { draft, original } = this.form;
    if (isSame(draft, original ?? this.start.draft)) unsaved.delete(this.address);
    else unsaved.set(this.address, { draft, original });
  }

  #say(tone, ...content) {
    this.#notice.replaceChildren(h(`div.notice.${tone}`, ...content));
    if (!this.#notice.isConnected) return;
    this.#notice.focus({ preventScroll: true });
    scrollTo(0, 0);
  }

  #pausedSwitch() {
    const { form } = this;
    if (!schemaOf(this.kind.section, form.draft).properties.paused) return h("span");
    const unset = form.original ? false : undefined;
    const box = h("input", {
      type: "checkbox",
      onchange: () => form.set(["paused"], box.checked || unset),
    });
    return h(
      "label.check",
      form.watch(box, () => (box.checked = !!form.draft.paused)),
      "Paused",
    );
  }

  #sideCard() {
    const { form, kind } = this;
    if (kind.path === "line-items") {
      return reachCard(form, this.scope.signal, (error) =>
        this.#showRefusal("No estimate.", error),
      );
    }
    if (kind.path === "custom-models") {
      return trialCard(async () => {
        const [fault] = await this.#localFaults();
        if (fault) throw new Error(fault.message);
        return form.draft;
      });
    }
    if (kind.path !== "creatives") return null;
    const preview = previewCard();
    let typing;
    return form.watch(preview, (path) => {
      clearTimeout(typing);
      typing = setTimeout(() => preview.update(copyOf(form.draft)), path.length ? PREVIEW_MS : 0);
    });
  }

  /** Leave in the draft only the keys that its schema has, which depends on a creative's type. */
  #fitDraft(schema) {
    const { form } = this;
    const all = { ...this.#setAside, ...form.draft };
    this.#setAside = {};
    for (const [key, value] of Object.entries(all)) {
      if (schema.properties[key]) form.draft[key] = value;
      else ((this.#setAside[key] = value), delete form.draft[key]);
    }
  }

  /** Draw every field, and put the focus back on the choice at `path`. */
  #draw(path) {
    const { form, kind } = this;
    const schema = schemaOf(kind.section, form.draft);
    this.#fitDraft(schema);
    const group = ({ title, isOpen, members }) => {
      const fields = h(
        "div.grid-of-fields",
        members.map((member) => fieldFor(form, member.path, member.schema)),
      );
      if (isOpen)
        return h("section.card", { "aria-label": title }, h("header", h("h2", title)), fields);
      const isSet = ({ path: at, schema: { properties } }) =>
        Object.keys(properties ?? {}).some((key) => form.get([...at, key]) !== undefined) ||
        (!properties && form.get(at) !== undefined);
      const mark = badge("Set", "info");
      form.watch(mark, () => (mark.hidden = !members.some(isSet)));
      return h("details.card", h("summary", h("h2", title), mark), fields);
    };
    this.#groups.replaceChildren(...groupsOf(kind, schema).map(group));
    if (path) this.#groups.querySelector(`[name="${path.join(".")}"]`).focus();
  }

  async #localFaults() {
    return (await Promise.all(this.form.beforeSave.map((check) => check()))).flat();
  }

  #showFaults(verdict, faults) {
    this.#say(
      "bad",
      h("p", h("strong", verdict), " Mend these first:"),
      this.form.showFaults(faults),
    );
  }

  /** Show why the API refused. A fault in another object, which this edit would break, has no field. */
  #showRefusal(verdict, { faults = [], message }) {
    if (!faults.length)
      return this.#say(
        "bad",
        h("strong", verdict),
        ` ${sentence(message)} What you typed is kept.`,
      );
    const { original } = this.form;
    const placed = ({ at, message: text }) => {
      const [section, id, ...steps] = at.split("/");
      const isOwn = section === this.kind.section && (!original || id === `${original.id}`);
      return { steps: isOwn ? (at === `${section}/id` ? ["id"] : steps) : [], message: text };
    };
    this.#showFaults(verdict, faults.map(placed));
  }

  /** Bring someone else's edit into the form, keep ours on top of it, and say what they changed. */
  async #mergeWithLatest() {
    const { form, kind } = this;
    const latest = await api(`/${kind.path}/${form.original.id}`, { seconds: 60 });
    const found = [];
    form.draft = merged(form.original, form.draft, latest, found);
    form.original = latest;
    this.#draw();
    form.set(["version"], latest.version);
    const entry = ({ path, theirs, isClash }) =>
      h(
        "li",
        `${pathLabel(form, path)} is now `,
        h("b", valueView(form, path, theirs)),
        isClash && ", and saving replaces that with yours",
      );
    this.#say(
      "warn",
      h("p", h("strong", "Not saved yet."), ` Someone else changed this ${kind.noun} meanwhile.`),
      h("ul.faults", found.filter(({ path }) => path[0] !== "version").map(entry)),
      h("p", "The form now has their changes and yours. Check it, and save again."),
    );
  }

  #offerAsNew() {
    const { form } = this;
    this.start = { draft: {}, copied: form.original };
    form.draft = forReuse(form.draft);
    form.original = undefined;
    this.#draw();
    this.#remember();
    this.#say(
      "warn",
      `Someone deleted this ${this.kind.noun} meanwhile. Save again to create a new one.`,
    );
  }

  async #store() {
    const { draft, original } = this.form;
    const path = `/${this.kind.path}`;
    if (!original) return api(path, { method: "POST", body: draft, seconds: 120 });
    const body = patchBetween(original, draft);
    return api(`${path}/${original.id}`, {
      method: "PATCH",
      body,
      version: original.version,
      seconds: 120,
    });
  }

  async #check() {
    const faults = await this.#localFaults();
    if (faults.length) return (this.#showFaults("Not saved.", faults), false);
    const before = this.form.original ?? this.start.copied;
    return confirmBudgets(before ? riskyChanges(before, this.form.draft) : []);
  }

  async #submit() {
    if (this.#save.ariaDisabled) return;
    this.#save.ariaDisabled = "true";
    this.form.showFaults([]);
    try {
      if (!(await this.#check())) return;
      const saved = await this.#store();
      unsaved.delete(this.address);
      if (this.scope.signal.aborted) return;
      goWithNotice(`#/${this.kind.path}/${saved.id}`, savedNotice(saved, "Saved."), saved);
    } catch (error) {
      const refuse = (cause) => this.#showRefusal("Not saved.", cause);
      if (error.status === 412) await this.#mergeWithLatest().catch(refuse);
      else if (error.status === 404 && this.form.original) this.#offerAsNew();
      else refuse(error);
    } finally {
      this.#save.ariaDisabled = null;
    }
  }
}

/** `action` is `edit` or `copy`. Without an `id`, the page makes a new object. */
export function editorPage(scope, kindName, id, action) {
  const kind = kindNamed(kindName);
  const title = heading(`${{ edit: "Edit", copy: "Copy" }[action] ?? "New"} ${kind.noun}`);
  const [about, body] = [h("p.hint"), h("div", loading())];
  const leaveTo = `#/${kind.path}${id === undefined ? "" : `/${id}`}`;
  document.title = `${title.textContent} · rtb-bidder`;

  async function load() {
    if (!session.mayWrite) throw new Error("This token can only read");
    const [{ currency }, start] = await Promise.all([
      api("/catalog", { signal: scope.signal }),
      startingPoint(scope, kind, id, action === "copy"),
      loadSchema(),
    ]);
    scope.signal.throwIfAborted();
    const source = start.original ?? start.copied;
    show(about, source ? titleOf(kind, source) : kind.about);
    body.replaceChildren(new Editor(scope, kind, currency, start, leaveTo).element);
  }

  load().catch((error) => show(body, h("div.card", empty(sentence(error.message)))));
  return [
    h("a.back", { href: `#/${kind.path}` }, `← ${kind.title}`),
    h("div.title", h("div", title, about)),
    body,
  ];
}
