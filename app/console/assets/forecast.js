// A line item's stored forecast: what to expect, and what another multiplier would bring.

import { Chart, numberAxis } from "./chart.js";
import { h, show } from "./dom.js";
import { capital, count, moment, money, number, sentence } from "./format.js";
import { empty, loading, tile } from "./parts.js";

function tiles({ expected, largest_budget, event, goal }, cash) {
  const outcome = (label, name, format) => {
    const range = expected.intervals[name];
    return tile(label, format(expected[name]), range && `${format(range[0])} to ${format(range[1])}`);
  };
  return h("dl.tiles.inset",
    outcome("Spend", "spend", cash),
    outcome("Impressions", "impressions", count),
    outcome(`${capital(event)}s`, "events", number),
    outcome(`Cost per ${event}`, "cost_per_event", cash),
    goal !== null && tile("Largest budget", cash(largest_budget.spend), `that meets the goal of ${cash(goal)}`));
}

function score([last], cash) {
  return last && `The forecast from ${moment(last.start)} said ${cash(last.forecast_spend)}, and ${cash(last.spend)} was spent.`;
}

export class ForecastView {
  #words = h("div", loading());
  #notes = h("div");
  #spend = new Chart("Spend by multiplier");
  #cost = new Chart("Cost per event by multiplier");
  #charts = h("div.pair", { hidden: true }, this.#spend.element, this.#cost.element);
  element = h("div", this.#words, this.#charts, this.#notes);

  showNone(problem) {
    this.#charts.hidden = true;
    show(this.#words, empty(sentence(problem).split("`").map((text, n) => (n % 2 ? h("code", text) : text))));
    show(this.#notes);
  }

  update({ forecast, problem, scores }) {
    if (!forecast) return this.showNone(problem);
    const { curve, curve_intervals, expected, event } = forecast;
    const cash = money(forecast.currency);
    const about = `For the 24 hours from ${moment(forecast.start)}. Ranges and bands are 90% intervals.`;
    const notes = [about, ...forecast.notes, score(scores, cash)].filter(Boolean);
    show(this.#words, h("p.prose", forecast.summary.join(" ")), tiles(forecast, cash));
    show(this.#notes, h("p.hint.prose", notes.join(" ")));
    this.#charts.hidden = curve.length < 2;
    if (this.#charts.hidden) return;

    const x = curve.map((point) => point.control);
    const axis = numberAxis(0, Math.max(x.at(-1), expected.control), (control) => `×${number(control)}`);
    const plot = (chart, name, label, limitLabel, limit) => {
      const band = curve_intervals.map((intervals) => intervals[name]);
      const series = [
        { label: "Expected", tone: "amber", dots: true, x: [expected.control], y: [expected[name]] },
        { label, tone: "blue", x, y: curve.map((point) => point[name]), band },
        { label: limitLabel, tone: "grey", dashed: true, x: [0, axis.to], y: [limit, limit] },
      ];
      chart.update({ axis, series, format: cash, now: expected.control, empty: "Nothing would be bought." });
    };
    plot(this.#spend, "spend", "Spend by multiplier", "Budget", forecast.budget);
    plot(this.#cost, "cost_per_event", `Cost per ${event}`, "Goal", forecast.goal);
  }
}
