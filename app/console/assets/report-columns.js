// What a report can be grouped by, the figures that it has, and how each is written.

import { h } from "./dom.js";
import { count, money, percent } from "./format.js";

export const DIMENSIONS = {
  line_item: "Line item",
  insertion_order: "Insertion order",
  advertiser: "Advertiser",
  creative: "Creative",
  day: "Day",
  hour: "Hour",
  user_hour: "User's hour of day",
  country: "Country",
  device: "Device",
  media_type: "Medium",
  exchange: "Exchange",
  domain: "Domain",
  app: "App",
  content_category: "Content category",
  video_placement: "Video placement",
  leaf_name: "Model leaf",
};
const DEVICES = { ctv: "Connected TV", out_of_home: "Out of home" };
const countries = new Intl.DisplayNames("en", { type: "region" });

const fineRate = (share, step) => percent(share, step ?? 0.0001);
const factor = (value) => (value === null ? "–" : value.toFixed(2));

/** Return each figure's heading and format. One that `needs` another shows only if that is not 0. */
export function figuresIn(currency) {
  const cash = money(currency);
  return {
    bids: { label: "Bids", format: count, whole: true },
    win_rate: { label: "Win rate", format: percent },
    impressions: { label: "Impressions", format: count, whole: true },
    clicks: { label: "Clicks", format: count, whole: true },
    click_rate: { label: "Click rate", format: fineRate },
    view_rate: { label: "View rate", format: percent, needs: "measured_share" },
    completion_rate: { label: "Completion rate", format: percent, needs: "completions" },
    conversions: { label: "Conversions", format: count, whole: true, needs: "conversions" },
    spend: { label: "Spend", format: cash },
    media_cost: { label: "Media cost", format: cash },
    cpm: { label: "CPM", format: cash },
    cost_per_click: { label: "CPC", format: cash, needs: "clicks" },
    cost_per_conversion: { label: "CPA", format: cash, needs: "conversions" },
    roas: { label: "ROAS", format: factor, needs: "conversion_value" },
  };
}

export const dayInWords = (time, year) =>
  new Date(time).toLocaleDateString("en-GB", { timeZone: "UTC", day: "numeric", month: "short", year });

/** Write an hour in the browser's time zone. */
export const hourInWords = (time) =>
  new Date(time).toLocaleString("en-GB", {
    day: "numeric",
    month: "short",
    hour: "2-digit",
    minute: "2-digit",
  });

/** Return what a row's cell shows for one dimension. An id links to its object. */
export function labelOf(row, dimension) {
  const [value, name] = [row[dimension], row[`${dimension}_name`]];
  if (value === null) return h("span.hint", dimension === "insertion_order" ? "No order" : "Not given");
  if (name !== undefined) {
    const href = `#/${dimension.replace("_", "-")}s/${value}`;
    const link = h("a", { href }, name ?? `${DIMENSIONS[dimension]} ${value}`);
    return [link, name !== null && [" ", h("span.hint", `Id ${value}`)]];
  }
  if (dimension === "day") return dayInWords(value, "numeric");
  if (dimension === "hour") return hourInWords(value);
  if (dimension === "user_hour") return `${value}:00`.padStart(5, "0");
  if (dimension === "country" && /^[a-z]{2}$/i.test(value)) return countries.of(value.toUpperCase());
  if (dimension !== "device" && dimension !== "media_type") return value;
  return DEVICES[value] ?? value[0].toUpperCase() + value.slice(1).replaceAll("_", " ");
}
