// The list of the objects of one kind. Line items have a list of their own, with their delivery.

import { api, session } from "./api.js";
import { h, show } from "./dom.js";
import { capital, money, sentence } from "./format.js";
import { kindNamed, listKinds } from "./kinds.js";
import { named, titleOf } from "./names.js";
import { badge, empty, heading, loading, pager } from "./parts.js";

const LIMIT = 50;
const TYPING_MS = 150;

export const pausedBadge = ({ paused }) =>
  paused !== undefined && (paused ? badge("Paused") : badge("Active", "good"));

function table(kind, items, cash) {
  const [hasOwner, hasState] = ["advertiser_id", "paused"].map((key) => key in items[0]);
  const heads = [capital(kind.noun), hasOwner && "Advertiser", "Details", hasState && "State"];
  const row = (item) =>
    h(
      "tr",
      h(
        "th",
        { scope: "row" },
        h("a", { href: `#/${kind.path}/${item.id}` }, titleOf(kind, item)),
        kind.path !== "exchanges" && h("span.hint", `Id ${item.id}`),
      ),
      hasOwner && h("td", named(kindNamed("advertisers"), item.advertiser_id)),
      h("td", kind.details(item, cash).filter(Boolean).join(" · ") || "No budget of its own"),
      hasState && h("td.state", pausedBadge(item)),
    );
  const head = (text) => h(text === "State" ? "th.state" : "th", { scope: "col" }, text);
  return h(
    "table.objects",
    h("thead", h("tr", heads.filter(Boolean).map(head))),
    h("tbody", items.map(row)),
  );
}

function tabs(chosen) {
  const tab = (kind) =>
    h(
      "a",
      { href: `#/${kind.path}`, "aria-current": kind.path === chosen.path && "page" },
      `${capital(kind.noun)}s`,
    );
  return h("div.tabs", listKinds().map(tab));
}

export function objectListPage({ signal, query }, kindName) {
  const kind = kindNamed(kindName);
  const owner = /^\d{1,15}$/.test(query.get("advertiser_id"))
    ? Number(query.get("advertiser_id"))
    : undefined;
  const [results, paging, remark] = [h("div", loading()), h("div"), h("div")];
  let latest, typing;

  async function load(offset = 0) {
    const [own, q] = [(latest = Symbol()), search.value.trim()];
    try {
      const [catalog, page] = await Promise.all([
        api("/catalog", { signal }),
        api(`/${kind.path}`, { query: { q, advertiser_id: owner, limit: LIMIT, offset }, signal }),
      ]);
      if (own !== latest) return;
      const none = q ? `No ${kind.noun} matches.` : `There are no ${kind.noun}s yet.`;
      results.replaceChildren(
        page.items.length ? table(kind, page.items, money(catalog.currency)) : empty(none),
      );
      show(paging, page.total > 0 && pager(page, load));
      const isOpen =
        kind.path === "exchanges" && catalog.exchanges.length > catalog.counts.exchanges;
      const warning =
        "Anyone can send requests to /bid, as the exchange default, until an exchange has a secret.";
      show(remark, isOpen && h("p.notice.info", warning));
    } catch (error) {
      if (own === latest) results.replaceChildren(empty(sentence(error.message)));
    }
  }

  const search = h("input", {
    type: "search",
    maxlength: 200,
    placeholder: "Name or id",
    "aria-label": "Search by name or id",
    oninput: () => (clearTimeout(typing), (typing = setTimeout(load, TYPING_MS))),
  });
  const href = `#/${kind.path}/new${owner === undefined ? "" : `?advertiser_id=${owner}`}`;
  const create = session.mayWrite && h("a.button.primary", { href }, `New ${kind.noun}`);
  const about =
    owner === undefined ? kind.about : ["Only those of ", named(kindNamed("advertisers"), owner)];
  load();
  return [
    h(
      "div.title",
      h("div", heading(kind.title), h("p.hint", about)),
      h("div.search", search, create),
    ),
    kind.feature ? tabs(kind) : "",
    remark,
    h("div.card.flush", results, paging),
  ];
}
