// The overview: this machine's traffic over time, and where today's money went.

import { alertsCard } from "./alerts.js";
import { api, poll, session } from "./api.js";
import { Chart, timeAxis } from "./chart.js";
import { h, show } from "./dom.js";
import {
  asOf,
  count,
  duration,
  money,
  nameOf,
  number,
  percent,
  plural,
  sentence,
} from "./format.js";
import { badge, card, chooser, empty, heading, loading, meter, tile } from "./parts.js";
import { stopButton } from "./stop.js";

const RANGES = { "10m": "10 min", "1h": "1 hour", "24h": "24 hours" };
const SECONDS = { "10m": 600, "1h": 3600, "24h": 86_400 };
const TONES = ["blue", "teal", "amber", "violet"];
const SPENDERS = 6;
const FIRST_STEPS = [
  {
    section: "advertisers",
    title: "1. Add an advertiser",
    hint: "Whose ads they are, and who pays for them.",
    action: "New advertiser",
  },
  {
    section: "creatives",
    title: "2. Add a creative",
    hint: "The banner, video, audio or native ad to show.",
    action: "New creative",
  },
  {
    section: "line_items",
    title: "3. Add a line item",
    hint: "What to buy, at what price, and with what budget.",
    action: "New line item",
  },
];
const CHARTS = [
  {
    title: "Traffic",
    note: "Each second",
    lines: { requests_per_second: "Requests", bids_per_second: "Bids", wins_per_second: "Wins" },
    scale: { format: number },
  },
  {
    title: "Bid and win rates",
    note: "Of requests, and of bids",
    lines: { bid_rate: "Bid rate", win_rate: "Win rate" },
    scale: { format: percent },
  },
  {
    title: "Latency",
    note: "The time taken to answer, on a log scale",
    lines: { latency_p50: "Median", latency_p90: "p90", latency_p99: "p99" },
    scale: { format: duration, tenfold: true },
  },
  {
    title: "Spend",
    note: "Each minute",
    lines: { spend_per_minute: "Spend" },
  },
];

function tiles({ last_minute: rates, currency, spend, media_cost }, range) {
  const cash = money(currency);
  return [
    tile("Requests a second", number(rates?.requests_per_second), "in the last minute"),
    tile("Bid rate", percent(rates?.bid_rate), `${number(rates?.bids_per_second)} bids a second`),
    tile("Win rate", percent(rates?.win_rate), `${number(rates?.wins_per_second)} wins a second`),
    tile("Latency, p99", duration(rates?.latency_p99), `median ${duration(rates?.latency_p50)}`),
    tile(`Spend in ${RANGES[range]}`, cash(spend), `media cost ${cash(media_cost)}`),
  ];
}

function noBidRows({ no_bids, requests }) {
  const row = ({ reason, meaning, requests: lost }) =>
    h(
      "li",
      h("span.what", h("code", reason), h("span.hint", sentence(meaning))),
      h("span.amount", h("b", percent(lost / requests)), h("span.hint", count(lost))),
    );
  return no_bids.length > 0 && h("ul.rows", no_bids.map(row));
}

function spenderRows({ items, spend, currency, total }) {
  const cash = money(currency);
  const row = (item) =>
    h(
      "li",
      h(
        "span.what",
        h("a", { href: `#/line-items/${item.id}` }, nameOf(item)),
        meter(["kept", item.spend / spend]),
      ),
      h("span.amount", h("b", cash(item.spend)), h("span.hint", percent(item.spend / spend))),
    );
  const all = h("a", { href: "#/line-items" }, `All ${plural(total, "line item")}`);
  return [
    spend > 0
      ? h("ul.rows", items.filter((item) => item.spend > 0).map(row))
      : empty("Nothing has been spent today."),
    h("p.foot", all, h("span", "Total ", h("b", cash(spend)))),
  ];
}

/** Show what is left to make, until the catalog has a line item. */
function firstSteps(counts) {
  if (counts.line_items) return null;
  const next = FIRST_STEPS.find(({ section }) => !counts[section]);
  const step = (each) => {
    const href = `#/${each.section.replace("_", "-")}/new`;
    return h(
      "li",
      h("span.what", h("b", each.title), h("span.hint", each.hint)),
      counts[each.section] > 0 && badge("Done", "good"),
      each === next && session.mayWrite && h("a.button.primary", { href }, each.action),
    );
  };
  const note = "Nothing bids until there is a line item.";
  return card("Get started", { note }, h("ol.rows.steps", FIRST_STEPS.map(step)));
}

export function overviewPage(scope) {
  let range = "10m";
  const [about, warnings, figures] = [h("p.hint", "Loading…"), h("div"), h("dl.tiles")];
  const [steps, noBids, spenders] = [h("div"), h("div"), h("div", loading())];
  const charts = CHARTS.map(({ title }) => new Chart(title));
  const noBidChart = new Chart("No bids, each second");
  let [unready, refused] = [null, null];

  function warn() {
    const notice = (start, text) => text && h("p.notice.warn", `${start}: ${text}`);
    show(
      warnings,
      notice("The bidder is not ready", unready),
      notice("The catalog's file is not served", refused),
    );
  }

  function draw(data) {
    const { times: x, now, step_seconds: step } = data;
    const from = Math.max(now - SECONDS[range], Math.min(x[0] ?? now, now - 30 * step));
    const shared = { axis: timeAxis(from, now), now: x.at(-1), empty: "No requests in this time." };
    const line = (label, y, n) => ({ label, x, y, tone: TONES[n], gap: 2 * step + 10 });
    CHARTS.forEach(({ lines, scale }, at) => {
      const series = Object.entries(lines).map(([name, label], n) =>
        line(label, data.series[name], n),
      );
      series[0].area = series.length === 1;
      const isIdle = !data.requests && !data.spend;
      charts[at].update({
        ...shared,
        series: isIdle ? [] : series,
        format: money(data.currency),
        ...scale,
      });
    });
    const series = data.no_bids
      .slice(0, TONES.length)
      .map((r, n) => line(r.reason, r.per_second, n));
    const none = data.requests ? "Every request got a bid." : shared.empty;
    noBidChart.update({ ...shared, series, format: number, empty: none });
    show(
      about,
      `Traffic of the machine “${data.machine}”, with ${plural(data.workers, "worker")}${asOf(x.at(-1))}`,
    );
    show(figures, tiles(data, range));
    show(noBids, noBidRows(data));
    unready = data.problem;
    warn();
  }

  const refresh = poll(scope, 2, async (signal) =>
    draw(await api("/overview", { query: { range }, signal })),
  );
  poll(scope, 4, async (signal) => {
    show(
      spenders,
      spenderRows(await api("/overview/line-items", { query: { limit: SPENDERS }, signal })),
    );
  });
  poll(scope, 10, async (signal) => {
    const catalog = await api("/catalog", { signal });
    refused = catalog.file.problem;
    show(steps, firstSteps(catalog.counts));
    warn();
  });
  const ranges = chooser("Range", RANGES, range, (chosen) => ((range = chosen), refresh()));
  return [
    h("div.title", h("div", heading("Overview"), about), h("div.actions", ranges, stopButton)),
    warnings,
    steps,
    figures,
    alertsCard(scope),
    h(
      "div.cards",
      CHARTS.map(({ title, note }, at) => card(title, { note }, charts[at].element)),
      card("Where the money went", { note: "Today, over the whole fleet" }, spenders),
      card(
        "Why requests got no bid",
        { note: "Each second; and below, as a share of all requests" },
        noBidChart.element,
        noBids,
      ),
    ),
  ];
}
