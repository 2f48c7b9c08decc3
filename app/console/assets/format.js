// Numbers, times and names as the pages show them.

const NOTHING = "–";
const formats = new Map();

function cached(kind, options) {
  const key = kind.name + JSON.stringify(options);
  if (!formats.has(key)) formats.set(key, new kind(kind === Intl.NumberFormat ? "en" : "en-GB", options));
  return formats.get(key);
}

function written(value, options) {
  return Number.isFinite(value) ? cached(Intl.NumberFormat, options).format(value) : NOTHING;
}

export const count = (value) => written(value, { maximumFractionDigits: 0 });
export const exact = (value) => written(value, { maximumSignificantDigits: 6 });
export const number = (value) =>
  Math.abs(value) >= 100 ? count(value) : written(value, { maximumSignificantDigits: 3 });

export function percent(share) {
  if (share > 0 && share < 0.001) return "<0.1%";
  return written(share, { style: "percent", maximumFractionDigits: 1 });
}

export function duration(seconds) {
  if (!Number.isFinite(seconds)) return NOTHING;
  const [scale, unit] = seconds > 0 && seconds < 1e-3 ? [1e6, "µs"] : [1e3, "ms"];
  return `${number(scale * seconds)} ${unit}`;
}

/** A formatter. An amount under one unit gets the digits that tell it from its neighbours. */
export function money(currency) {
  return (value) => {
    const size = Math.abs(value);
    const digits = size >= 10_000 ? [0, 0] : [2, size >= 1 ? 2 : size >= 0.1 ? 3 : 4];
    const [minimumFractionDigits, maximumFractionDigits] = digits;
    return written(value, { style: "currency", currency, minimumFractionDigits, maximumFractionDigits });
  };
}

const dated = (time, options) => cached(Intl.DateTimeFormat, options).format(1000 * time);

export const clock = (time, timeZone, withSeconds = true) =>
  dated(time, { timeZone, timeStyle: withSeconds ? "medium" : "short" });
export const date = (time) => dated(time, { timeZone: "UTC", day: "numeric", month: "short" });
export const moment = (iso) => dated(Date.parse(iso) / 1000, { dateStyle: "medium", timeStyle: "short" });

export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const sentence = (text) => capital(text) + (/[.!?]$/.test(text) ? "" : ".");
export const nameOf = (item) => item.name?.trim() || `Line item ${item.id}`;
