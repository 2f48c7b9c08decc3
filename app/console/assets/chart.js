// A chart in SVG. Its legend gives the latest values, or those at the pointer or the arrow keys.

import { h, show, svg } from "./dom.js";
import { clock } from "./format.js";

const TOP = 8;
const BOTTOM = 22;
const RIGHT = 6;
const CHARACTER_WIDTH = 6.6;
const BAR_STEPS = [1, 2, 3, 4, 6, 12, 24];
const WIDEST_BAR = 56;
const TIME_STEPS = [10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200];

/** Return the smallest round number that is at least `least`. */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 2.5, 5, 10].find((factor) => factor * power >= least * 0.999);
}

function multiples(step, from, to, origin = 0) {
  const first = Math.ceil((from - origin) / step - 1e-9);
  const length = Math.floor((to - origin) / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, n) => origin + (first + n) * step + 0);
}

/** Return a time axis in a zone, by default the browser's. `midnight` is any midnight there. */
export function timeAxis(from, to, zone, midnight = 60 * new Date().getTimezoneOffset()) {
  function ticks(most) {
    const step = TIME_STEPS.find((s) => s * most >= to - from) ?? TIME_STEPS.at(-1);
    return multiples(step, from, to, midnight).map((time) => [time, clock(time, zone, step < 60)]);
  }
  return { from, to, ticks, format: (time) => clock(time, zone) };
}

/** Return an axis for a bar at each whole number from `first` to `last`, such as days or hours. */
export function barAxis(first, last, tick, format = tick) {
  function ticks(most) {
    const least = (last - first + 1) / most;
    const step = BAR_STEPS.find((s) => s >= least) ?? Math.ceil(least);
    return multiples(step, first, last, first).map((x) => [x, tick(x)]);
  }
  return { from: first - 0.5, to: last + 0.5, ticks, format };
}

export function numberAxis(from, to, format) {
  const ticks = (most) =>
    multiples(roundStep((to - from) / most), from, to).map((x) => [x, format(x)]);
  return { from, to, ticks, format };
}

/** Split a series into runs of points that a line may join. A null or a long gap ends a run. */
function runsOf({ x, y, gap = Infinity }, axis) {
  const runs = [[]];
  x.forEach((at, n) => {
    if ((x[n + 1] ?? at) < axis.from || (x[n - 1] ?? at) > axis.to) return;
    if (y[n] === null || at - x[n - 1] > gap) runs.push([]);
    if (y[n] !== null) runs.at(-1).push([at, y[n], n]);
  });
  return runs.map((run) => clipped(run, axis)).filter((run) => run.length);
}

/** Return the point at `at`, on the line from one point to another. */
const cut = ([x, y, n], [nextX, nextY], at) => [at, y + ((nextY - y) * (at - x)) / (nextX - x), n];

function valueAt(runs, x) {
  const run = runs.find((points) => points[0][0] <= x && x <= points.at(-1)[0]);
  if (!run) return null;
  const after = run.findIndex(([at]) => at >= x);
  return run[after][0] === x ? run[after][1] : cut(run[after - 1], run[after], x)[1];
}

function clipped(run, { from, to }) {
  if (run.length > 1 && run[0][0] < from) run[0] = cut(run[0], run[1], from);
  if (run.length > 1 && run.at(-1)[0] > to) run.push(cut(run.pop(), run.at(-1), to));
  return run.filter(([x]) => from <= x && x <= to);
}

/** Return the y axis's ticks: from 0 unless it `floats`, and maybe `whole` or `tenfold`. */
function valueTicks(values, { floats, whole, tenfold }) {
  if (tenfold) {
    const powers = values.map(Math.log10);
    const [low, high] = [Math.floor(Math.min(...powers)), Math.floor(Math.max(...powers)) + 1];
    return multiples(1, low, high).map((power) => 10 ** power);
  }
  const low = floats ? Math.min(...values) : 0;
  const high = Math.max(...values);
  const round = roundStep((high - low || high || 1) / 4);
  const step = whole ? Math.ceil(round) : round;
  const from = Math.floor(low / step) * step;
  return multiples(step, from, Math.max(Math.ceil(high / step - 1e-9) * step, from + step));
}

export class Chart {
  #legend = h("div.legend");
  #plot = h("div.plot", { tabindex: 0, role: "img" });
  #spec = { series: [], empty: "Loading…" };
  #cursor = null;
  #stops = [];
  #xAt = null;

  constructor(title) {
    this.element = h("div.chart", this.#legend, this.#plot);
    this.title = title;
    const point = (event) => this.#xAt && this.#point(this.#xAt(event.clientX));
    this.#plot.onpointermove = this.#plot.onpointerdown = point;
    this.#plot.onpointerleave = (event) => event.pointerType === "mouse" && this.#point(null);
    this.#plot.onblur = () => this.#point(null);
    this.#plot.onkeydown = (event) => this.#step(event);
    new ResizeObserver(() => this.#draw()).observe(this.#plot);
  }

  /**
   * Draw the chart again from a new description.
   * `series` have a label, a tone, x and y, and may be `dashed`, an `area`, `bars`, a `dot` with
   * that text, or have a `band` of [low, high]. The legend rests at `now`.
   */
  update(spec) {
    this.#spec = spec;
    this.#draw();
  }

  #point(x) {
    const nearer = (a, b) => (Math.abs(b - x) < Math.abs(a - x) ? b : a);
    this.#cursor = x === null || !this.#stops.length ? null : this.#stops.reduce(nearer);
    this.#draw();
  }

  #step(event) {
    const by = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!by) return;
    event.preventDefault();
    const at = this.#stops.indexOf(this.#cursor);
    this.#point(at < 0 ? this.#stops.at(-1) : (this.#stops[at + by] ?? this.#cursor));
  }

  #draw() {
    const { axis, series, empty } = this.#spec;
    const lines = series.map((s) => ({ ...s, runs: runsOf(s, axis) })).filter((s) => s.runs.length);
    if (!lines.length) {
      this.#stops = [];
      this.#plot.ariaLabel = `${this.title}: ${empty}`;
      show(this.#legend);
      return show(this.#plot, h("p.empty", empty));
    }
    const xs = lines.flatMap((line) => line.runs.flat().map(([x]) => x));
    this.#stops = [...new Set(xs)].sort((a, b) => a - b);
    if (this.#cursor < axis.from) this.#cursor = null;
    this.#showLegend(lines);
    if (this.#plot.clientWidth) show(this.#plot, this.#picture(lines));
  }

  #showLegend(lines) {
    const { axis, format, now } = this.#spec;
    const x = this.#cursor ?? now;
    const entries = lines.map((line) => [line, line.dot ?? format(valueAt(line.runs, x))]);
    this.#plot.ariaLabel = `${this.title}: ${entries.map(([l, v]) => `${l.label} ${v}`).join(", ")}`;
    const entry = ([line, value]) =>
      h(
        `span.key.${line.tone}`,
        h(line.dashed ? "i.dashed" : line.dot ? "i.round" : "i"),
        line.label,
        h("b", value),
      );
    show(this.#legend, entries.map(entry));
  }

  #picture(lines) {
    const { axis, format } = this.#spec;
    const { clientWidth: width, clientHeight: height } = this.#plot;
    const values = lines.flatMap((l) => l.runs.flat().map(([, y, n]) => l.band?.[n]?.[1] ?? y));
    const ticks = valueTicks(values, this.#spec);
    const labels = ticks.map((tick) => format(tick, ticks[1] - ticks[0]));
    const left = 10 + CHARACTER_WIDTH * Math.max(...labels.map((label) => label.length), 6);
    const [span, floor] = [width - left - RIGHT, height - BOTTOM];
    const px = (x) => left + (span * (x - axis.from)) / (axis.to - axis.from);
    const above = (y) => (this.#spec.tenfold ? Math.log(y / ticks[0]) : y - ticks[0]);
    const py = (y) => floor - ((floor - TOP) * above(y)) / above(ticks.at(-1));
    this.#xAt = (clientX) => {
      const offset = clientX - this.#plot.getBoundingClientRect().left - left;
      return axis.from + (offset / span) * (axis.to - axis.from);
    };
    const xLabel = (selector, x, text) => {
      const half = (CHARACTER_WIDTH * text.length) / 2;
      return svg(selector, { x: Math.min(px(x), width - half), y: height - 4 }, text);
    };
    const cursor = this.#cursor;
    return svg(
      "svg",
      { viewBox: `0 0 ${width} ${height}`, "aria-hidden": "true" },
      ticks.map((tick, n) => [
        svg("line.grid", { x1: left, x2: left + span, y1: py(tick), y2: py(tick) }),
        svg("text.y", { x: left - 8, y: py(tick) + 4 }, labels[n]),
      ]),
      lines.toReversed().map((line) =>
        svg(
          `g.${line.tone}`,
          line.runs.map((run) => shapes(line, run, px, py, floor)),
        ),
      ),
      cursor === null
        ? axis.ticks(Math.max(span / 85, 2)).map(([x, text]) => xLabel("text.x", x, text))
        : [
            svg("line.cursor", { x1: px(cursor), x2: px(cursor), y1: TOP, y2: floor }),
            xLabel("text.x.pointed", cursor, axis.format(cursor)),
          ],
    );
  }
}

/** Return the SVG elements of one run. `px` and `py` turn values into pixels. */
function shapes(line, run, px, py, floor) {
  const path = (points) =>
    `M${points.map(([x, y]) => `${px(x).toFixed(1)},${py(y).toFixed(1)}`).join("L")}`;
  if (line.bars) {
    const half = Math.min(0.36 * (px(line.bars) - px(0)), WIDEST_BAR / 2);
    const bar = ([x, y]) => ({
      x: px(x) - half,
      y: py(y),
      width: 2 * half,
      height: floor - py(y),
      rx: 1.5,
    });
    return run.map((point) => svg("rect.bar", bar(point)));
  }
  if (line.dot || run.length === 1) {
    return run.map(([x, y]) => svg("circle.dot", { cx: px(x), cy: py(y), r: line.dot ? 5 : 2 }));
  }
  const edge = (side) => run.map(([x, y, n]) => [x, line.band[n]?.[side] ?? y]);
  return [
    line.band && svg("path.area.band", { d: `${path([...edge(1), ...edge(0).reverse()])}Z` }),
    line.area && svg("path.area", { d: `${path(run)}V${floor}H${px(run[0][0])}Z` }),
    svg(line.dashed ? "path.line.dashed" : "path.line", { d: path(run) }),
  ];
}
