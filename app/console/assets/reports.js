// Reports on delivery. The address holds the options, so that a report can be kept as a link.

import { api } from "./api.js";
import { h, show } from "./dom.js";
import { asOf, count, nameOf, percent, sentence } from "./format.js";
import { ownerFilters } from "./owner-filters.js";
import { card, chooser, heading, tile } from "./parts.js";
import { ReportChart } from "./report-chart.js";
import { DIMENSIONS, figuresIn } from "./report-columns.js";
import { ReportTable } from "./report-table.js";

const MOST_ROWS = 2000;
const WAIT_SECONDS = 150;
const TYPING_MS = 400;
const STEPS = { hour: "By hour", day: "By day" };
const DEFAULTS = { range: "7d", by: "line_item", chart: "spend" };

/** Return the date some days before today, or the first of that month, in the browser's zone. */
function daysAgo(days, isMonthStart = false) {
  const now = new Date();
  const date = new Date(Date.UTC(now.getFullYear(), now.getMonth(), now.getDate() - days));
  return date.toISOString().slice(0, 8) + (isMonthStart ? "01" : date.toISOString().slice(8, 10));
}

// A range up to now has no last day, since a line item's time zone may already be in tomorrow.
const RANGES = {
  today: ["Today", () => [daysAgo(0), daysAgo(0)]],
  yesterday: ["Yesterday", () => [daysAgo(1), daysAgo(1)]],
  "7d": ["Last 7 days", () => [daysAgo(6), ""]],
  "30d": ["Last 30 days", () => [daysAgo(29), ""]],
  month: ["This month", () => [daysAgo(0, true), ""]],
  all: ["All the logs", () => ["", ""]],
  custom: ["Other dates", (options) => [options.from, options.to]],
};

/** Read the options from the address, and leave out any that is not valid. */
function optionsIn(query) {
  const matching = (name, pattern) => (pattern.test(query.get(name)) ? query.get(name) : "");
  const among = (name, known) => (Object.hasOwn(known, query.get(name)) ? query.get(name) : "");
  const [from, to] = ["from", "to"].map((name) => matching(name, /^\d{4}-\d\d-\d\d$/));
  const ids = ["advertiser", "insertion_order", "line_item"];
  return {
    range: from || to ? "custom" : among("range", RANGES) || DEFAULTS.range,
    from,
    to,
    by: among("by", DIMENSIONS) || DEFAULTS.by,
    then: among("then", DIMENSIONS),
    ...Object.fromEntries(ids.map((name) => [name, matching(name, /^\d{1,16}$/)])),
    chart: among("chart", figuresIn("USD")) || DEFAULTS.chart,
    step: among("step", STEPS),
  };
}

/** Return the API's parameters for these options. */
function queryOf(options) {
  const { advertiser, insertion_order, line_item } = options;
  const [from, to] = RANGES[options.range][1](options);
  const by = [...new Set([options.by, options.then].filter(Boolean))].join();
  return { by, from, to, advertiser, insertion_order, line_item };
}

function stepOf(options) {
  const { from, to } = queryOf(options);
  const isShort = from && to && Date.parse(to) - Date.parse(from) < 3 * 86_400_000;
  return options.step || (isShort ? "hour" : "day");
}

function tiles(total, { spend, click_rate }) {
  const cash = spend.format;
  const each = (cost, noun) => (cost === null ? "none yet" : `${cash(cost)} a ${noun}`);
  return [
    tile("Spend", cash(total.spend), `margin ${cash(total.margin)}`),
    tile("Impressions", count(total.impressions), `CPM ${cash(total.cpm)}`),
    tile("Click rate", click_rate.format(total.click_rate), each(total.cost_per_click, "click")),
    tile("View rate", percent(total.view_rate), `${percent(total.measured_share, 0.01)} measured`),
    tile("Completion rate", percent(total.completion_rate), "of video and audio"),
    tile("Conversions", count(total.conversions), each(total.cost_per_conversion, "conversion")),
  ];
}

async function download(options) {
  const query = { ...queryOf(options), format: "csv" };
  const text = await api("/reports", { query, asText: true, seconds: WAIT_SECONDS });
  // Without the byte order mark, Excel does not read the file as UTF-8.
  const href = URL.createObjectURL(new Blob(["\uFEFF", text], { type: "text/csv" }));
  const name = ["report", query.by.replace(",", "-"), query.from, query.to].filter(Boolean);
  h("a", { href, download: `${name.join("_")}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Build the controls of the dates, the grouping and the filters. */
function optionControls(scope, options, change) {
  const field = (text, control) => h("div", h("label", { for: control.id }, text), control);
  const menu = (name, pairs) => {
    const option = ([value, text]) => h("option", { value, selected: value === options[name] }, text);
    const onchange = ({ target }) => change({ [name]: target.value });
    return h("select", { id: `report-${name}`, onchange }, pairs.map(option));
  };
  const range = menu("range", Object.entries(RANGES).map(([name, [text]]) => [name, text]));
  const [from, to] = ["from", "to"].map((name) => h("input", { id: `report-${name}`, type: "date" }));
  const showDates = () => ([from.value, to.value] = RANGES[options.range][1](options));
  let typing;
  scope.signal.addEventListener("abort", () => clearTimeout(typing));
  from.onchange = to.onchange = () => {
    clearTimeout(typing);
    range.value = "custom";
    typing = setTimeout(() => change({ range: "custom", from: from.value, to: to.value }), TYPING_MS);
  };
  range.onchange = () => {
    clearTimeout(typing);
    const dates = range.value === "custom" ? { from: from.value, to: to.value } : { from: "", to: "" };
    change({ range: range.value, step: "", ...dates });
    showDates();
  };
  showDates();
  const owners = ownerFilters(scope, options.advertiser, options.insertion_order, (ad, order) =>
    change({ advertiser: ad, insertion_order: order }),
  );
  return h(
    "div.report-options",
    field("Dates", range),
    field("From", from),
    field("To", to),
    field("Group by", menu("by", Object.entries(DIMENSIONS))),
    field("Then by", menu("then", [["", "Nothing"], ...Object.entries(DIMENSIONS)])),
    field("Advertiser", owners.advertiser),
    field("Insertion order", owners.order),
  );
}

/** Build the button that shows, and removes, a filter on one line item. */
function lineItemFilter({ signal }, id, onRemove) {
  const element = h("div.filters");
  const onclick = () => (element.replaceChildren(), onRemove());
  const draw = (item) => {
    const attributes = { type: "button", "aria-pressed": "true", onclick };
    show(element, h("button", attributes, `Only ${nameOf(item)} ✕`));
  };
  if (id) {
    draw({ id });
    api(`/line-items/${id}`, { signal }).then(draw, () => {}); // A deleted one has no name.
  }
  return element;
}

export function reportsPage(scope) {
  const options = optionsIn(scope.query);
  const [about, fault] = [h("p.hint", "Loading…"), h("div", { role: "alert" })];
  const [totals, chart, table] = [h("dl.tiles"), new ReportChart("Over time"), new ReportTable()];
  const steps = chooser("Step", STEPS, stepOf(options), (step) => change({ step }));
  const figure = h(
    "select",
    { "aria-label": "Figure to chart", onchange: () => (keep({ chart: figure.value }), drawChart()) },
    Object.entries(figuresIn("USD")).map(([value, { label }]) =>
      h("option", { value, selected: value === options.chart }, label),
    ),
  );
  const tools = h("div.chart-tools", figure, steps);
  const results = h("div", totals, h("div.report-chart", card("Over time", { tools }, chart.element)), table.element);
  let [running, drawChart] = [null, () => {}];
  const complain = (error) => show(fault, h("p.notice.bad", sentence(error.message)));

  function keep(changes) {
    Object.assign(options, changes);
    const kept = Object.entries(options).filter(([name, value]) => value && value !== DEFAULTS[name]);
    history.replaceState(null, "", `#/reports${kept.length ? "?" : ""}${new URLSearchParams(kept)}`);
  }

  function change(changes) {
    keep(changes);
    run();
  }

  async function run() {
    running?.abort(); // The server then ends the query that is no longer wanted.
    running = new AbortController();
    const [signal, step] = [AbortSignal.any([scope.signal, running.signal]), stepOf(options)];
    const query = { ...queryOf(options), series: step, limit: MOST_ROWS };
    steps.choose(step);
    results.ariaBusy = "true";
    try {
      if (query.to && query.from > query.to) throw new Error("The first day is after the last");
      const [report, { currency }] = await Promise.all([
        api("/reports", { query, signal, seconds: WAIT_SECONDS }),
        api("/catalog", { signal }),
      ]);
      const figures = figuresIn(currency);
      drawChart = () => chart.draw(report.series, step, options.chart, figures[options.chart]);
      results.hidden = false;
      show(fault);
      show(about, `Delivery by each line item's own days${asOf(Date.now() / 1000)}`);
      show(totals, tiles(report.total, figures));
      drawChart();
      table.update(report, figures);
    } catch (error) {
      if (signal.aborted) return;
      results.hidden = true; // Else the last report would pass for the one that was asked for.
      show(about, "No report");
      complain(error);
    }
    results.ariaBusy = null;
  }

  async function onDownload({ target }) {
    if (target.ariaDisabled) return;
    target.ariaDisabled = "true";
    await download(options).catch(complain);
    target.ariaDisabled = null;
  }

  const actions = h(
    "div.actions",
    h("button", { type: "button", onclick: run }, "Refresh"),
    h("button", { type: "button", onclick: onDownload }, "Download CSV"),
  );
  const controls = h(
    "section.card",
    { "aria-label": "Options" },
    optionControls(scope, options, change),
    lineItemFilter(scope, options.line_item, () => change({ line_item: "" })),
  );
  run();
  return [h("div.title", h("div", heading("Reports"), about), actions), controls, fault, results];
}
