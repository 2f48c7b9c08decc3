// The history: who changed what in the catalog and when, with a way to undo each change.

import { api, poll, session } from "./api.js";
import { confirmBudgets, riskyChanges } from "./budget-guard.js";
import { differences, objectInWords } from "./differences.js";
import { h, show } from "./dom.js";
import { capital, moment, sentence } from "./format.js";
import { badge, empty, heading, loading, openDialog, pager } from "./parts.js";

const LIMIT = 20;

const titleOf = ({ source, summary }) =>
  source === "file" ? `Loaded ${summary}` : capital(summary);

function authorOf({ author, source }) {
  if (author) return h("b", author);
  return source === "file" ? "From the catalog's file" : "Author not recorded";
}

function entryOf(entry, isFiltered, undo) {
  const { version, published_at: time, undone_in: undoneIn, objects } = entry;
  const attributes = {
    type: "button",
    "aria-label": `Undo version ${version}`,
    onclick: () => undo(entry),
  };
  const when = h("time", { datetime: time }, moment(time));
  return h(
    "li",
    h(
      "header",
      h(
        "div",
        h("div.named", h("h2", titleOf(entry)), undoneIn && badge(`Undone in version ${undoneIn}`)),
        h("p.hint", authorOf(entry), " · ", when, ` · Version ${version}`),
      ),
      session.mayWrite && entry.can_undo && h("button", attributes, "Undo"),
    ),
    differences(objects, isFiltered ? objects.length : entry.changes, { hasLinks: true }),
  );
}

/** Show what an undo would change, and make it if the user agrees. Throws if it cannot be made. */
async function askToUndo({ version }, onUndone) {
  const path = `/catalog/versions/${version}/undo`;
  let preview = await api(path);
  const changes = h("div");
  const describe = () =>
    changes.replaceChildren(h("div", differences(preview.objects, preview.changes, {})));

  async function submit() {
    const risky = preview.limits.flatMap(({ object, before, after }) =>
      riskyChanges(before, after).map((change) => `${capital(objectInWords(object))}. ${change}`),
    );
    if (!(await confirmBudgets(risky))) throw new Error("Nothing was undone");
    try {
      await api(path, { method: "POST", version: preview.catalog_version, seconds: 60 });
    } catch (error) {
      if (error.status !== 412) throw error;
      preview = await api(path);
      describe();
      throw new Error("The catalog was changed meanwhile. Check these changes, and undo again");
    }
    onUndone();
  }

  describe();
  const note = h("p.hint", "This makes the changes below, and keeps all that was changed later.");
  openDialog({ title: `Undo version ${version}?`, body: [note, changes], action: "Undo", submit });
}

export function historyPage(scope) {
  const object = scope.query.get("object")?.slice(0, 300) ?? "";
  const [outcome, results] = [h("div", { role: "status", tabindex: -1 }), h("div.card.flush", loading())];
  let [offset, drawn] = [0, null];

  function say(tone, text) {
    show(outcome, h(`p.notice.${tone}`, text));
    outcome.focus();
  }

  async function undo(entry) {
    const onUndone = () => refresh().then(() => say("good", `Version ${entry.version} is undone.`));
    show(outcome);
    try {
      await askToUndo(entry, onUndone);
    } catch (error) {
      say("bad", `Version ${entry.version} cannot be undone. ${sentence(error.message)}`);
    }
  }

  async function goTo(newOffset) {
    offset = newOffset;
    await refresh();
    document.querySelector("#page h1").focus();
  }

  // The entries are drawn again only when they differ, so that what a reader opened stays open.
  const refresh = poll(scope, 4, async (signal) => {
    const { total, items } = await api("/catalog/versions", { query: { limit: 1 }, signal });
    if (drawn === `${items[0]?.version} ${total} ${offset}`) return;
    const page = await api("/catalog/history", { query: { object, limit: LIMIT, offset }, signal });
    drawn = `${items[0]?.version} ${total} ${offset}`;
    const entries = page.items.map((entry) => entryOf(entry, Boolean(object), undo));
    const parts = page.total ? [h("ol.history", entries), pager(page, goTo)] : [];
    results.replaceChildren(...(page.total ? parts : [empty("No change to it is on record.")]));
  });

  const about = object ? `The changes to ${objectInWords(object)}` : "Every change to the catalog";
  const all = object && h("a.button", { href: "#/history" }, "Show all changes");
  return [
    h(
      "div.title",
      h("div", heading("History"), h("p.hint", `${about}, the latest first`)),
      h("div.actions", all),
    ),
    outcome,
    results,
  ];
}
