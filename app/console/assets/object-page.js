// One advertiser, order, creative, model, list or exchange: its settings and what belongs to it.

import { api, poll, session } from "./api.js";
import { h, show } from "./dom.js";
import { capital, count, money, sentence } from "./format.js";
import { kindNamed } from "./kinds.js";
import { trialCard } from "./model-trial.js";
import { titleOf } from "./names.js";
import { editingButtons, pauseButton, takeHandedOver } from "./object-actions.js";
import { pausedBadge } from "./object-list.js";
import { card, empty, heading, loading, tile } from "./parts.js";
import { previewCard } from "./preview.js";
import { loadSchema } from "./schema.js";
import { settingsView } from "./settings.js";

const MOST_RELATED = 10;

/** Build the card of the objects of another kind that belong to this one, or that use it. */
function relatedCard(kind, item, other, signal) {
  const [filter, body] = [{ [kind.referredAs]: item.id }, h("div", loading())];
  const isOwner = ownsOthers(kind);
  const row = (each) =>
    h(
      "li",
      h("a", { href: `#/${other.path}/${each.id}` }, titleOf(other, each)),
      h("span", each.paused && pausedBadge(each)),
    );
  const all = (total) =>
    isOwner
      ? h("a", { href: `#/${other.path}?${new URLSearchParams(filter)}` }, `All ${count(total)}`)
      : `And ${count(total - MOST_RELATED)} more`;
  api(`/${other.path}`, { query: { ...filter, limit: MOST_RELATED }, signal }).then(
    ({ items, total }) =>
      show(
        body,
        total ? h("ul.rows", items.map(row)) : h("p.hint", "None yet."),
        total > MOST_RELATED && h("p.foot", all(total)),
      ),
    (error) => show(body, empty(sentence(error.message))),
  );
  const preset = new URLSearchParams({ advertiser_id: item.advertiser_id ?? item.id, ...filter });
  const mayAdd = session.mayWrite && kind.path !== "custom-models";
  const tools =
    mayAdd && h("a.button", { href: `#/${other.path}/new?${preset}` }, `New ${other.noun}`);
  return card(isOwner ? other.title : `${other.title} that use it`, { tools }, body);
}

/** Build the tiles of an order's delivery, and keep them up to date. */
function orderTiles(scope, id, cash) {
  const tiles = h("dl.tiles");
  poll(scope, 4, async (signal) => {
    const totals = await api(`/insertion-orders/${id}/delivery`, { signal }).catch(
      (error) => (error.status === 404 ? null : Promise.reject(error)), // Another worker may not have it yet.
    );
    if (!totals) return;
    const figure = (label, key, format) =>
      tile(label, format(totals.today[key]), `${format(totals[key])} in all`);
    show(
      tiles,
      figure("Spent today", "revenue", cash),
      figure("Impressions today", "impressions", count),
      figure("Clicks today", "clicks", count),
    );
  });
  return tiles;
}

function sideCards(kind, item, signal) {
  const preview = kind.path === "creatives" && previewCard();
  if (preview) preview.update(item);
  return [
    preview,
    kind.path === "custom-models" && session.mayWrite && trialCard(() => item),
    ...(kind.related ?? []).map((other) => relatedCard(kind, item, kindNamed(other), signal)),
  ].filter(Boolean);
}

const ownsOthers = (kind) => ["advertisers", "insertion-orders"].includes(kind.path);

/** What an advertiser or an order holds comes first. For any other object, its settings do. */
function arranged(kind, settings, others) {
  if (!others.length) return settings;
  const columns = ownsOthers(kind)
    ? [h("div", others), h("div.narrow", settings)]
    : [settings, h("div", others)];
  return h("div.with-side", columns);
}

export function objectPage(scope, kindName, id) {
  const [kind, { notice, saved }] = [kindNamed(kindName), takeHandedOver()];
  const [title, badges] = [heading(titleOf(kind, { id })), h("span.badges")];
  const [controls, outcome, body] = [
    h("div.actions"),
    h("div", { role: "status" }),
    h("div", loading()),
  ];

  function drawHead(item) {
    document.title = `${titleOf(kind, item)} · rtb-bidder`;
    show(title, titleOf(kind, item));
    show(badges, pausedBadge(item));
    const pause = "paused" in item && pauseButton(kind, item, outcome, drawHead);
    show(controls, session.mayWrite && [pause, editingButtons(kind, item)]);
  }

  async function load() {
    const { signal } = scope;
    const [{ currency }, item] = await Promise.all([
      api("/catalog", { signal }),
      saved ?? api(`/${kind.path}/${id}`, { signal, seconds: 60 }),
      loadSchema(),
    ]);
    signal.throwIfAborted();
    drawHead(item);
    show(outcome, notice);
    const history = h("a", { href: `#/history?object=${kind.section}/${id}` }, "Changes");
    const settings = card("Settings", { tools: history }, settingsView({ kind, currency }, item));
    const side = sideCards(kind, item, signal);
    body.replaceChildren(
      kind.path === "insertion-orders" ? orderTiles(scope, id, money(currency)) : "",
      arranged(kind, settings, side),
    );
  }

  load().catch((error) => show(body, h("div.card", empty(sentence(error.message)))));
  const about = h(
    "p.hint",
    kind.path === "exchanges" ? `Exchange · POST /bid/${id}` : `${capital(kind.noun)} · Id ${id}`,
  );
  return [
    h("a.back", { href: `#/${kind.path}` }, `← ${kind.title}`),
    h("div.title", h("div", h("div.named", title, badges), about), controls),
    outcome,
    body,
  ];
}
