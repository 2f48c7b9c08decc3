// What every object's page can do: edit, copy and delete, and say how the last change went.

import { api } from "./api.js";
import { h, show } from "./dom.js";
import { sentence } from "./format.js";
import { kindNamed } from "./kinds.js";
import { named, titleOf } from "./names.js";
import { openDialog } from "./parts.js";

const MOST_USERS = 10;
let handedOver = {};

/** Open another page, which shows the notice. It is also given the object that was just saved. */
export function goWithNotice(address, notice, saved) {
  handedOver = { address, notice, saved };
  location.hash = address;
}

/** Return the `notice` and the `saved` object that were left for this page, if there are any. */
export function takeHandedOver() {
  const taken = handedOver.address === location.hash ? handedOver : {};
  handedOver = {};
  return taken;
}

/** Build the notice of a change, with the warnings that the API gave. */
export function savedNotice({ warnings = [] }, message) {
  const texts = warnings.map((warning) => sentence(warning.message));
  return h(texts.length ? "p.notice.warn" : "p.notice.good", [message, ...texts].join("\n"));
}

/** Return links to the objects in which a deletion would leave a fault. */
function usersIn(faults) {
  const places = new Set(faults.map(({ at }) => at.split("/").slice(0, 2).join("/")));
  return [...places].slice(0, MOST_USERS).flatMap((place) => {
    const [section, id] = place.split("/");
    const kind = kindNamed(section.replaceAll("_", "-"));
    return kind
      ? [h("li", named(kind, /^\d+$/.test(id) ? Number(id) : id), h("span.hint", ` ${kind.noun}`))]
      : [];
  });
}

function confirmDeletion(kind, item) {
  const [name, users] = [titleOf(kind, item), h("ul.faults")];
  async function submit() {
    try {
      await api(`/${kind.path}/${item.id}`, { method: "DELETE", version: item.version });
    } catch (error) {
      if (error.status === 412)
        throw new Error("Someone changed it meanwhile. Reload the page to see how");
      const links = usersIn(error.faults ?? []);
      users.replaceChildren(...links);
      throw links.length ? new Error("Not deleted, because these still use it") : error;
    }
    goWithNotice(`#/${kind.path}`, h("p.notice.good", `Deleted ${name}.`));
  }
  const dialog = openDialog({
    title: `Delete this ${kind.noun}?`,
    body: h("p", h("b", name), " is removed from the catalog. History can bring it back."),
    action: "Delete",
    tone: "danger",
    submit,
  });
  dialog.querySelector(".fault").after(users);
}

/** Return the buttons that delete, copy and edit an object. */
export function editingButtons(kind, item) {
  const link = (selector, action, text) =>
    h(selector, { href: `#/${kind.path}/${item.id}/${action}` }, text);
  return [
    h("button", { type: "button", onclick: () => confirmDeletion(kind, item) }, "Delete"),
    link("a.button", "copy", "Copy"),
    link("a.button.primary", "edit", "Edit"),
  ];
}

/** Return the button that pauses or resumes an object. It passes the new version to `onSaved`. */
export function pauseButton(kind, { id, paused }, outcome, onSaved) {
  const verb = paused ? "resume" : "pause";
  async function onclick() {
    try {
      const saved = await api(`/${kind.path}/${id}/${verb}`, { method: "POST" });
      show(
        outcome,
        savedNotice(
          saved,
          `${paused ? "Resumed" : "Paused"}. Every worker follows within 2 seconds.`,
        ),
      );
      onSaved(saved);
    } catch (error) {
      show(outcome, h("p.notice.bad", `Could not ${verb} it. ${sentence(error.message)}`));
    }
  }
  return h("button", { type: "button", onclick }, paused ? "Resume" : "Pause");
}
