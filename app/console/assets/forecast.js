// A line item's stored forecast: what to expect, and what another multiplier would bring.

import { Chart, numberAxis } from "./chart.js";
import { h, show } from "./dom.js";
import { capital, count, moment, money, number, sentence } from "./format.js";
import { empty, loading, tile } from "./parts.js";

/** Make a formatter round to three digits, as a forecast knows no more. An axis stays exact. */
const roughly = (format) => (value, step) =>
  step ? format(value, step) : format(value && Number(value.toPrecision(3)), value >= 100 ? 1 : 0);

export function forecastTiles({ expected, largest_budget, event, goal, currency }) {
  const cash = roughly(money(currency));
  const outcome = (label, name, format) => {
    const [low, high] = (expected.intervals[name] ?? []).map((end) => format(end));
    return tile(label, format(expected[name]), low !== high && `${low} to ${high}`);
  };
  return h(
    "dl.tiles.inset",
    outcome("Spend", "spend", cash),
    outcome("Impressions", "impressions", roughly(count)),
    outcome(`${capital(event)}s`, "events", roughly(number)),
    outcome(`Cost per ${event}`, "cost_per_event", cash),
    goal !== null &&
      tile("Largest budget", cash(largest_budget.spend), `that meets the goal of ${cash(goal)}`),
  );
}

function score([last], cash) {
  return (
    last &&
    `The forecast from ${moment(last.start)} said ${cash(last.forecast_spend)}, and ${cash(last.spend)} was spent.`
  );
}

export class ForecastView {
  #words = h("div", loading());
  #notes = h("div");
  #spend = new Chart("Spend by multiplier");
  #cost = new Chart("Cost per event by multiplier");
  #charts = h(
    "div.pair",
    { hidden: true },
    [this.#spend, this.#cost].map((c) => h("div", h("h3", c.title), c.element)),
  );
  element = h("div", this.#words, this.#charts, this.#notes);

  showNone(problem) {
    this.#charts.hidden = true;
    show(
      this.#words,
      empty(
        sentence(problem)
          .split("`")
          .map((text, n) => (n % 2 ? h("code", text) : text)),
      ),
    );
    show(this.#notes);
  }

  update({ forecast, problem, scores }) {
    if (!forecast) return this.showNone(problem);
    const { curve, curve_intervals, expected, event } = forecast;
    const cash = roughly(money(forecast.currency));
    const notes = [...forecast.notes, score(scores, cash)].filter(Boolean);
    show(this.#words, h("p.prose", forecast.summary.join(" ")), forecastTiles(forecast));
    show(this.#notes, h("p.hint.prose", notes.join(" ")));
    this.#charts.hidden = curve.length < 2;
    if (this.#charts.hidden) return;

    const x = curve.map((point) => point.control);
    const axis = numberAxis(
      0,
      Math.max(x.at(-1), expected.control),
      (control) => `×${number(control)}`,
    );
    const plot = (chart, name, label, limitLabel, limit) => {
      const band = curve_intervals.map((intervals) => intervals[name]);
      const series = [
        {
          label: "Expected at",
          tone: "amber",
          dot: `×${number(expected.control)}`,
          x: [expected.control],
          y: [expected[name]],
        },
        { label, tone: "blue", x, y: curve.map((point) => point[name]), band },
        { label: limitLabel, tone: "grey", dashed: true, x: [0, axis.to], y: [limit, limit] },
      ];
      chart.update({
        axis,
        series,
        format: cash,
        now: expected.control,
        empty: "Nothing would be bought.",
      });
    };
    plot(this.#spend, "spend", "Spend", "Budget", forecast.budget);
    plot(this.#cost, "cost_per_event", `Cost per ${event}`, "Goal", forecast.goal);
  }
}
