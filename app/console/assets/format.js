// Numbers, times and names as the pages show them.

const NOTHING = "–";
const formats = new Map();

function cached(kind, options) {
  const key = kind.name + JSON.stringify(options);
  if (!formats.has(key))
    formats.set(key, new kind(kind === Intl.NumberFormat ? "en" : "en-GB", options));
  return formats.get(key);
}

function written(value, options) {
  return Number.isFinite(value) ? cached(Intl.NumberFormat, options).format(value) : NOTHING;
}

const digitsOf = (step) => step.toFixed(9).split(".")[1].replace(/0+$/, "").length;

export const count = (value) => written(value, { maximumFractionDigits: 0 });
export const exact = (value) => written(value, { maximumSignificantDigits: 6 });
export const number = (value) =>
  Math.abs(value) >= 100 ? count(value) : written(value, { maximumSignificantDigits: 3 });

const decimals = (least, most = least) => ({
  minimumFractionDigits: least,
  maximumFractionDigits: most,
});

/** Format a multiplier. Like `percent` and `money`, it shows the digits of an axis's `step`. */
export function factor(value, step) {
  const usual = value < 0.1 ? { maximumSignificantDigits: 2 } : decimals(2);
  return written(value, step ? decimals(digitsOf(step)) : usual);
}

export function percent(share, step) {
  if (!step && share > 0 && share < 0.001) return "<0.1%";
  return written(share, { style: "percent", ...decimals(step ? digitsOf(100 * step) : 1) });
}

export function duration(seconds) {
  if (!Number.isFinite(seconds)) return NOTHING;
  const [scale, unit] = seconds > 0 && seconds < 1e-3 ? [1e6, "µs"] : [1e3, "ms"];
  return `${number(scale * seconds)} ${unit}`;
}

/** Return a formatter for a currency. A small amount gets more digits than cents. */
export function money(currency) {
  return (value, step) => {
    const usual = value >= 10_000 ? decimals(0) : decimals(2, value < 0.1 ? 4 : 2);
    const ofStep = step && decimals(Number.isInteger(step) ? 0 : Math.max(digitsOf(step), 2));
    return written(value, { style: "currency", currency, ...(ofStep || usual) });
  };
}

const dated = (time, options) => cached(Intl.DateTimeFormat, options).format(1000 * time);

export const clock = (time, timeZone, withSeconds = true) =>
  dated(time, { timeZone, timeStyle: withSeconds ? "medium" : "short" });
export const date = (time) => dated(time, { timeZone: "UTC", day: "numeric", month: "short" });
export const moment = (iso) =>
  dated(Date.parse(iso) / 1000, { dateStyle: "medium", timeStyle: "short" });

/** Return the end of a line about figures that were recorded at `time`. */
export const asOf = (time, zone) => (time ? `, as of ${clock(time, zone)}` : "");

export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
/** Capitalise a text, unless its first word is a name such as `max_bid`. */
export const capital = (text) =>
  text.replace(/^[a-z](?=[a-z']*(,? |$))/, (letter) => letter.toUpperCase());
export const sentence = (text) => capital(text) + (/[.!?]$/.test(text) ? "" : ".");
export const nameOf = (item) => item.name?.trim() || `Line item ${item.id}`;
