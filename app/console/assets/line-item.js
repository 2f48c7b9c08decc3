// One line item: where it stands, why it does or does not bid, and its controls.

import { api, poll, session } from "./api.js";
import { editBudget } from "./budget.js";
import { DeliveryCharts, RANGES, fittingRange, goalOf, isReturnOnSpend } from "./delivery.js";
import { h, show } from "./dom.js";
import { ForecastView } from "./forecast.js";
import { asOf, count, factor, money, nameOf, percent, plural } from "./format.js";
import { funnelView } from "./funnel.js";
import { kindNamed } from "./kinds.js";
import { editingButtons, pauseButton, savedNotice, takeHandedOver } from "./object-actions.js";
import {
  STATES,
  badge,
  card,
  chooser,
  empty,
  heading,
  loading,
  stateBadge,
  tile,
} from "./parts.js";
import { loadSchema } from "./schema.js";
import { settingsView } from "./settings.js";

const WINDOWS = { 60: "1 min", 300: "5 min" };
/** Fewer overdue wins than this may just be ads that were never shown. */
const TELLING_WINS = 10;
const LEARNING = "It is learning: its predictions still rest mostly on their priors.";

function billingNote({ unbilled_wins, billing_delay_seconds: delay }, cash) {
  const taken = delay < 120 ? `${count(Math.ceil(delay))} s` : `${count(delay / 60)} min`;
  const won = unbilled_wins > 0 && `${cash(unbilled_wins)} won`;
  return [won, delay === null ? "no bill yet" : `bills take ${taken}`].filter(Boolean).join(", ");
}

/** What has gone wrong with its money, if anything. */
function moneyWarnings({ standing: s, currency }) {
  const excess = [
    s.overspend > 0 && money(currency)(s.overspend),
    s.overspend_impressions > 0 && plural(s.overspend_impressions, "impression"),
  ].filter(Boolean);
  return [
    excess.length > 0 &&
      `It is past its budget by ${excess.join(" and ")}. Either the budget was lowered, ` +
        "or more bills or clicks came late than it had allowed for.",
    s.overdue_wins >= TELLING_WINS &&
      `Wins are not being billed: ${count(s.overdue_wins)} are overdue, and still count against ` +
        "the budget. Check that the exchange calls the URL that its bill_on names.",
  ]
    .filter(Boolean)
    .map((text) => h("p.notice.warn", text));
}

function orderTile(order, cash) {
  const budgets = [
    order.daily_budget !== null && `${cash(order.daily_budget)} a day`,
    order.lifetime_budget !== null && `${cash(order.lifetime_budget)} in all`,
  ];
  return tile(
    order.overspend > 0 ? "Order overspent by" : "Order's budget left",
    order.budget_left === null ? "No limit" : cash(order.overspend || order.budget_left),
    budgets.filter(Boolean).join(", "),
  );
}

function tiles({ standing: s, currency }, item) {
  const cash = money(currency);
  const budgets = [
    s.daily_budget !== null && `${cash(s.daily_budget)} a day`,
    s.lifetime_budget !== null && `${cash(s.lifetime_budget)} in all`,
    s.flight !== null && `flight ${s.flight + 1} of ${item.flights?.length}`,
  ];
  const goal = goalOf(item);
  const planned =
    s.planned_spend === null ? "no plan to follow" : `plan ${cash(s.planned_spend)} by now`;
  const isAverage = s.goal_multiplier !== null;
  const pacing = `${item.pacing?.strategy ?? "adaptive"} pacing`;
  const strategy = s.is_goal_limited ? "the most that the goal allows" : pacing;
  const aim = isReturnOnSpend(item.goal) ? `a return of ${item.goal.value}` : goal && cash(goal);
  const goalNote = aim ? `goal ${aim}${isAverage ? " on average" : ""}` : "no goal";
  return [
    tile("Spent today", cash(s.spend), planned),
    tile(
      s.overspend > 0 ? "Overspent by" : "Budget left",
      s.budget_left === null ? "No limit" : cash(s.overspend || s.budget_left),
      budgets.filter(Boolean).join(", "),
    ),
    ...(s.insertion_order ? [orderTile(s.insertion_order, cash)] : []),
    tile("May still be billed", cash(s.exposure), billingNote(s, cash)),
    tile("Impressions today", count(s.impressions), plural(s.events, s.event)),
    tile(`Cost per ${s.event}`, cash(s.cost_per_event), goalNote),
    tile(
      "Multiplier",
      factor(s.multiplier),
      s.bid_rate < 1 ? `lets ${percent(s.bid_rate)} through` : strategy,
    ),
  ];
}

function remarks({ state, is_learning, is_goal_limited, insertion_order: order }, item) {
  const isFromAbove = state === "paused" && !item.paused;
  const level = order?.paused ? "insertion order" : "advertiser";
  const remark = isFromAbove ? `Its ${level} is paused.` : STATES[state].remark;
  const byGoal = state === "behind" && is_goal_limited && "Spending more would miss its goal.";
  return [remark, byGoal, is_learning && LEARNING].filter(Boolean).join(" ");
}

export function lineItemPage(scope, id) {
  const path = `/line-items/${id}`;
  const [kind, handedOver, settings] = [kindNamed("line-items"), takeHandedOver(), h("div")];
  let [item, today, advertiser, range, seconds] = [handedOver.saved, null, null, null, "300"];
  let settingsVersion;
  const [title, badges, about] = [
    heading(`Line item ${id}`),
    h("span.badges"),
    h("p.hint", "Loading…"),
  ];
  const [controls, outcome, figures] = [
    h("div.actions"),
    h("div", { role: "status" }, handedOver.notice),
    h("dl.tiles"),
  ];
  const [zone, funnel, missing] = [h("p.hint"), h("div", loading()), h("div")];
  const moneyFaults = h("div");
  const [charts, forecast] = [new DeliveryCharts(), new ForecastView()];
  const ranges = chooser("Range", RANGES, null, (chosen) => ((range = chosen), draw()));

  /** Keep the later version. For 2 seconds after an edit, a worker may answer with the old. */
  function keepNewer(fetched) {
    if (!(item?.version > fetched.version)) item = fetched;
  }

  function onSaved(saved) {
    keepNewer(saved);
    refresh();
  }

  function onBudgetSaved(saved) {
    show(outcome, savedNotice(saved, "The budget is saved."));
    onSaved(saved);
  }

  /** Draw the settings once for each version, since they look up names. */
  function drawSettings(currency) {
    if (settingsVersion === item.version) return;
    settingsVersion = item.version;
    settings.replaceChildren(...settingsView({ kind, currency }, item));
  }

  function draw() {
    if (!today) return;
    const { standing, currency, timezone } = today;
    document.title = `${nameOf(item)} · rtb-bidder`;
    show(title, nameOf(item));
    show(badges, stateBadge(standing.state), standing.is_learning && badge("Learning", "info"));
    const owner = advertiser?.name || `Advertiser ${item.advertiser_id}`;
    const order = standing.insertion_order;
    const facts = [`Id ${id}`, owner, order && (order.name || `Insertion order ${order.id}`)];
    show(about, [...facts, remarks(standing, item)].filter(Boolean).join(" · "));
    const changeBudget = () => editBudget(item, standing.flight, currency, onBudgetSaved);
    show(
      controls,
      session.mayWrite && [
        h("button", { type: "button", onclick: changeBudget }, "Change budget"),
        pauseButton(kind, item, outcome, onSaved),
        editingButtons(kind, item),
      ],
    );
    drawSettings(currency);
    show(moneyFaults, moneyWarnings(today));
    show(figures, tiles(today, item));
    show(
      zone,
      `Over the whole fleet${asOf(today.times.at(-1), timezone)}. Times are in ${timezone}.`,
    );
    ranges.choose(range ?? fittingRange(today));
    charts.showToday(today, item, range ?? fittingRange(today));
  }

  /** Poll, and pass a 404 to `onMissing` instead of showing it as an error. */
  const watch = (every, load, onMissing = () => {}) =>
    poll(scope, every, (signal) =>
      load(signal).catch((e) => (e.status === 404 ? onMissing(e) : Promise.reject(e))),
    );

  function setMissing(isMissing) {
    body.hidden = controls.hidden = badges.hidden = about.hidden = isMissing;
    show(missing, isMissing && h("div.card", empty(`There is no line item ${id}.`)));
  }

  const refresh = watch(
    2,
    async (signal) => {
      const [fetched, figuresToday] = await Promise.all([
        api(path, { signal }),
        api(`${path}/delivery/today`, { signal }),
        loadSchema(),
      ]);
      keepNewer(fetched);
      if (advertiser?.id !== item.advertiser_id)
        advertiser = await api(`/advertisers/${item.advertiser_id}`, { signal });
      today = figuresToday;
      setMissing(false);
      draw();
    },
    () => setMissing(!handedOver.saved || !!today), // A worker may not have a new one yet.
  );
  const refreshFunnel = watch(4, async (signal) => {
    show(funnel, funnelView(await api(`${path}/funnel`, { query: { seconds }, signal })));
  });
  watch(20, async (signal) => charts.showDays(await api(`${path}/delivery/days`, { signal })));
  watch(
    20,
    async (signal) => forecast.update(await api(`${path}/forecast`, { signal })),
    (e) => forecast.showNone(e.message),
  );

  const windows = chooser(
    "Window",
    WINDOWS,
    seconds,
    (chosen) => ((seconds = chosen), refreshFunnel()),
  );
  const links = h(
    "p.links",
    h("a", { href: `#/reports?line_item=${id}` }, "Report"),
    h("a", { href: `#/history?object=line_items/${id}` }, "Changes"),
    h("a", { href: `#/explain?line_item=${id}` }, "Explain a request"),
  );
  const body = h(
    "div",
    links,
    moneyFaults,
    figures,
    card(
      "From requests to wins",
      { note: "On this machine, in the order that the rules apply", tools: windows },
      funnel,
    ),
    h("div.title.minor", h("div", h("h2", "Delivery"), zone), ranges),
    charts.element,
    card("Forecast", { note: "For a whole day, with 90% intervals" }, forecast.element),
    card("Settings", {}, settings),
  );
  return [
    h("a.back", { href: "#/line-items" }, "← Line items"),
    h("div.title", h("div", h("div.named", title, badges), about), controls),
    outcome,
    missing,
    body,
  ];
}
