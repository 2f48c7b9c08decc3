// A report's chart of one figure, by the hour or by the day.

import { Chart, barAxis } from "./chart.js";
import { clock } from "./format.js";
import { dayInWords, hourInWords } from "./report-columns.js";

const MS = { hour: 3_600_000, day: 86_400_000 };
const LEAST_BARS = { hour: 12, day: 7 };

function axisOf(step, first, last) {
  const inWords = (x) => (step === "day" ? dayInWords : hourInWords)(x * MS[step]);
  const isShort = step === "hour" && last - first < 24;
  return barAxis(first, last, isShort ? (x) => clock(3600 * x, undefined, false) : inWords, inWords);
}

export class ReportChart extends Chart {
  /** Draw the figure `name` of the report's `series`, whose rows each have a `step`. */
  draw(series, step, name, { label, format, whole }) {
    const rows = series.filter((row) => row[step] !== null);
    if (!rows.length) return this.update({ series: [], empty: "No delivery in these days." });
    const x = rows.map((row) => Date.parse(row[step]) / MS[step]);
    const [first, last] = [Math.min(x[0], x.at(-1) + 1 - LEAST_BARS[step]), x.at(-1)];
    this.update({
      axis: axisOf(step, first, last),
      now: last,
      series: [{ label, tone: "blue", bars: 1, x, y: rows.map((row) => row[name] ?? null) }],
      empty: `There is no ${label.toLowerCase()} in these days.`,
      format,
      whole,
    });
  }
}
