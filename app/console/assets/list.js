// The list of line items. The server searches and pages it, so its length does not matter.

import { api, poll, session } from "./api.js";
import { BulkEdits } from "./bulk.js";
import { h, show } from "./dom.js";
import { asOf, count, factor, money, nameOf, percent } from "./format.js";
import { ownerFilters } from "./owner-filters.js";
import { STATES, empty, heading, loading, pager, stateBadge } from "./parts.js";

const LIMIT = 50;
const TYPING_MS = 150;
const ORDERS = { spend: "Most spent first", id: "By id" };
const COLUMNS = ["Spent today", "Of plan", "Budget", "Impressions", "Cost per event", "Multiplier"];

const idIn = (text) => (/^\d{1,16}$/.test(text) ? text : "");

function row(item, cash, bulk) {
  const [done, planned] =
    item.planned_spend === null
      ? [item.impressions, item.planned_impressions]
      : [item.spend, item.planned_spend];
  const budget = item.daily_budget ?? item.lifetime_budget;
  const unit = (text) => h("span.hint", ` ${text}`);
  const order = item.insertion_order;
  const owners = [item.advertiser_name, order && (order.name || `Order ${order.id}`)];
  const cells = [
    h("b", cash(item.spend)),
    percent(planned ? done / planned : null, 0.01),
    [cash(budget), budget !== null && unit(item.daily_budget === null ? "in all" : "a day")],
    count(item.impressions),
    [cash(item.cost_per_event), item.cost_per_event !== null && unit(`a ${item.event}`)],
    factor(item.multiplier),
  ];
  return h(
    "tr",
    h(
      "th",
      { scope: "row" },
      h(
        "div.picked",
        bulk?.checkbox(`Select ${nameOf(item)}`, [item]),
        h(
          "div",
          h("a", { href: `#/line-items/${item.id}` }, nameOf(item)),
          h("span.hint", [...owners, `Id ${item.id}`].filter(Boolean).join(" · ")),
        ),
      ),
    ),
    h("td.state", stateBadge(item.state)),
    cells.map((cell, at) => h("td.figure", { "data-label": COLUMNS[at] }, cell)),
  );
}

function table({ items, currency }, bulk) {
  const head = (selector) => (text) => h(selector, { scope: "col" }, text);
  const first = h("div.picked", bulk?.checkbox("Select this page", items), "Line item");
  return h(
    "table.items",
    h("thead", h("tr", [first, "State"].map(head("th")), COLUMNS.map(head("th.figure")))),
    h(
      "tbody",
      items.map((item) => row(item, money(currency), bulk)),
    ),
  );
}

function stateFilters(counts, chosen, choose) {
  const filter = (state, label, n) => {
    const attributes = {
      type: "button",
      "aria-pressed": `${state === chosen}`,
      onclick: () => choose(state),
    };
    return h("button", attributes, label, " ", h("span.count", count(n)));
  };
  const present = Object.keys(STATES).filter((state) => counts[state] || state === chosen);
  return [
    filter(
      "",
      "All",
      Object.values(counts).reduce((a, b) => a + b),
    ),
    present.map((state) => filter(state, STATES[state].label, counts[state])),
  ];
}

export function listPage(scope) {
  const given = Object.fromEntries(scope.query);
  const query = {
    q: given.q?.slice(0, 200) ?? "",
    state: Object.hasOwn(STATES, given.state) ? given.state : "",
    advertiser_id: idIn(given.advertiser_id),
    insertion_order_id: idIn(given.insertion_order_id),
    order: given.order === "id" ? "id" : "",
    offset: /^\d{1,9}$/.test(given.offset) ? Number(given.offset) : 0,
  };
  const [about, results] = [h("p.hint", "Loading…"), h("div.card.flush", loading())];
  const filters = h("div.filters", { role: "group", "aria-label": "State" });
  const bulk = session.mayWrite ? new BulkEdits(() => refresh()) : null;

  function change(changes) {
    if (!("offset" in changes || "order" in changes)) bulk?.clear(); // Else some would be unseen.
    Object.assign(query, { offset: 0 }, changes);
    const kept = new URLSearchParams(Object.entries(query).filter(([, value]) => value));
    history.replaceState(null, "", `#/line-items${kept.size ? "?" : ""}${kept}`);
    return refresh();
  }

  async function goToOffset(offset) {
    await change({ offset });
    scrollTo(0, 0);
  }

  const refresh = poll(scope, 4, async (signal) => {
    const asked = { ...query, q: query.q.trim(), limit: LIMIT };
    const page = await api("/overview/line-items", { query: asked, signal });
    if (query.offset && !page.items.length) return change({ offset: 0 });
    show(about, `${money(page.currency)(page.spend)} spent today${asOf(page.recorded_at)}`);
    show(
      filters,
      stateFilters(page.states, query.state, (state) => change({ state })),
    );
    const isFiltered = asked.q || asked.state || asked.advertiser_id || asked.insertion_order_id;
    const none = isFiltered ? "No line item matches." : "The catalog has no line items.";
    const pages = pager({ ...asked, total: page.total }, goToOffset);
    show(results, page.total ? [table(page, bulk), pages] : empty(none));
    bulk?.follow(results, page, asked);
  });

  let typing;
  scope.signal.addEventListener("abort", () => clearTimeout(typing));
  const search = h("input", {
    type: "search",
    value: query.q,
    maxlength: 200,
    placeholder: "Name, id, advertiser or order",
    "aria-label": "Search line items",
    oninput: () => {
      clearTimeout(typing);
      typing = setTimeout(() => change({ q: search.value }), TYPING_MS);
    },
  });
  const order = h(
    "select",
    { "aria-label": "Sort", onchange: () => change({ order: order.value }) },
    Object.entries(ORDERS).map(([value, text]) =>
      h("option", { value, selected: value === query.order }, text),
    ),
  );
  const owners = ownerFilters(scope, query.advertiser_id, query.insertion_order_id, (ad, io) =>
    change({ advertiser_id: ad, insertion_order_id: io }),
  );
  const create = h("a.button.primary", { href: "#/line-items/new" }, "New line item");
  return [
    h("div.title", h("div", heading("Line items"), about), h("div.actions", bulk && create)),
    h("div.toolbar", search, owners.advertiser, owners.order, order),
    filters,
    results,
    bulk?.element ?? "",
  ];
}
