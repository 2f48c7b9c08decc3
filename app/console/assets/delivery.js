// A line item's charts: today against the plan, pacing's controls, cost per event, and past days.

import { Chart, timeAxis } from "./chart.js";
import { h } from "./dom.js";
import { count, date, factor, money } from "./format.js";
import { card } from "./parts.js";

export const RANGES = { "10m": "10 min", "1h": "1 hour", day: "Today" };

const SECONDS = { "10m": 600, "1h": 3600 };
const DAY = 86_400;
const LONGEST_STEP = 1000;
const NOT_YET = "Nothing has been recorded today.";

/** Return the shortest range that holds all that has been recorded. */
export const fittingRange = ({ times, now }) =>
  Object.keys(SECONDS).find((range) => now - (times[0] ?? now) < SECONDS[range]) ?? "day";

/** Return the goal for one event. The catalog gives a goal for views by the thousand. */
export function goalOf({ goal }) {
  if (!goal?.value || isReturnOnSpend(goal)) return null;
  return goal.value / (goal.type.toLowerCase() === "viewable_cpm" ? 1000 : 1);
}

/** Return whether a goal's value is a return on spend, and so is not the cost of an event. */
export const isReturnOnSpend = (goal) => goal?.type.toLowerCase() === "roas";

function axisOf({ times, now, day_start, day_end, timezone }, range) {
  if (range === "day") return timeAxis(day_start, day_end, timezone, day_start);
  const from = Math.max(now - SECONDS[range], times[0] ?? now - 60);
  return timeAxis(from, Math.max(now + 0.15 * (now - from), from + 60), timezone, day_start);
}

export class DeliveryCharts {
  #plan = new Chart("Spend against plan");
  #controls = new Chart("Pacing");
  #cost = new Chart("Cost per event");
  #days = new Chart("Spend by day");
  element = h(
    "div.cards",
    card("Spend against plan", { note: "Since its midnight" }, this.#plan.element),
    card("Pacing", { note: "The factor that it puts on each bid" }, this.#controls.element),
    card(
      "Cost per event",
      { note: "Today's spend so far, over the events of its goal" },
      this.#cost.element,
    ),
    card("Spend by day", { note: "The last 30 days, from the ledger" }, this.#days.element),
  );

  showToday(today, item, range) {
    const { times: x, series, plan_ahead: ahead, standing, currency } = today;
    const [axis, cash] = [axisOf(today, range), money(currency)];
    const shared = { axis, now: x.at(-1), empty: NOT_YET };
    const line = (label, tone, name) => ({ label, tone, x, y: series[name], gap: LONGEST_STEP });
    const level = (label, y) => ({
      label,
      tone: "grey",
      dashed: true,
      x: [axis.from, axis.to],
      y: [y, y],
    });

    const isMoney = standing.planned_spend !== null || standing.planned_impressions === null;
    const name = isMoney ? "spend" : "impressions";
    const planned = `planned_${name}`;
    const plan = {
      ...level("Plan"),
      x: [...x, ...ahead.times.slice(1)],
      y: [...series[planned], ...ahead[planned].slice(1)],
    };
    this.#plan.update({
      ...shared,
      series: [
        { ...line(isMoney ? "Spend" : "Impressions", "blue", name), area: true },
        standing[planned] === null ? level("Daily budget", standing.daily_budget) : plan,
      ],
      format: isMoney ? cash : count,
      floats: range !== "day",
      whole: !isMoney,
    });

    const controls = [line("Multiplier", "violet", "multiplier")];
    if (series.bid_rate.some((rate) => rate < 1))
      controls.push(line("Share let through", "teal", "bid_rate"));
    this.#controls.update({ ...shared, series: controls, format: factor });

    const costs = [
      line(`Cost per ${standing.event}`, "teal", "cost_per_event"),
      level("Goal", goalOf(item)),
    ];
    const none = `No ${standing.event}s yet today.`;
    this.#cost.update({
      ...shared,
      series: standing.events ? costs : [],
      format: cash,
      empty: none,
    });
  }

  showDays({ days, currency }) {
    const x = days.map((day) => Date.parse(day.date) / 1000);
    const y = days.map((day) => day.spend);
    const ticks = (most) => {
      const every = x.length <= 7 * most ? 7 : 14;
      return x.filter((_, n) => (x.length - 1 - n) % every === 0).map((day) => [day, date(day)]);
    };
    this.#days.update({
      axis: { from: x[0] - DAY / 2, to: x.at(-1) + DAY / 2, ticks, format: date },
      series: y.some(Boolean) ? [{ label: "Spend", tone: "blue", bars: DAY, x, y }] : [],
      format: money(currency),
      now: x.at(-1),
      empty: "Nothing was spent in these days.",
    });
  }
}
