// The kinds of object, and the order in which their keys are shown.
//
// A group names keys by their paths. A path to an object stands for all of its keys that no other
// path names. Whatever the schema has beyond these goes into the last group, so a new key of the
// catalog needs nothing here.

import { capital, plural } from "./format.js";
import { memberOf } from "./schema.js";

const open = (title, ...paths) => ({ title, paths, isOpen: true });
const folded = (title, ...paths) => ({ title, paths, isOpen: false });
const LIMITS = ["budget.daily", "budget.lifetime", "budget.start", "budget.end", "flights"];
const NOT_FIELDS = ["id", "version", "warnings", "kind", "value_count", "paused"];

const list = (noun, feature, about) => ({
  noun,
  title: "Lists",
  about,
  feature,
  groups: [open("List", "name", "values")],
  withOthers: ["file"],
  details: (item) => [plural(item.value_count, "value"), item.file && `and those of ${item.file}`],
});

const KINDS = {
  advertisers: {
    noun: "advertiser",
    title: "Advertisers",
    about: "Who the ads are for. Each order, line item and creative belongs to one.",
    groups: [
      open("Basics", "name", "domain", "timezone"),
      open("Budget over all its line items", "budget"),
      folded("Frequency cap", "frequency_cap"),
      folded("Conversions", "attribution"),
    ],
    details: (item) => [item.domain],
    referredAs: "advertiser_id",
    related: ["line-items", "insertion-orders", "creatives"],
  },
  "insertion-orders": {
    noun: "insertion order",
    title: "Insertion orders",
    about: "A budget, dates and a frequency cap that several line items share.",
    groups: [
      open("Basics", "name", "advertiser_id", "timezone"),
      open("Budget and dates", ...LIMITS),
      folded("Impression limits", "budget"),
      folded("Pacing", "pacing"),
      folded("Frequency cap", "frequency_cap"),
    ],
    details: (item, cash) => [
      item.flights && plural(item.flights.length, "flight"),
      item.budget?.daily !== undefined && `${cash(item.budget.daily)} a day`,
      item.budget?.lifetime !== undefined && `${cash(item.budget.lifetime)} in all`,
    ],
    referredAs: "insertion_order_id",
    related: ["line-items"],
  },
  "line-items": {
    noun: "line item",
    title: "Line items",
    groups: [
      open("Basics", "name", "advertiser_id", "insertion_order_id", "creatives"),
      open("Goal and bid", "goal", "max_avg_cpm", "max_bid"),
      open("Budget and dates", ...LIMITS),
      open("Targeting", "targeting"),
      folded("Impression limits", "budget"),
      folded("Hours of the week", "dayparts", "timezone"),
      folded("Frequency cap", "frequency_cap"),
      folded("Pacing", "pacing"),
      folded("Revenue and fees", "revenue", "min_avg_cpm", "fees"),
      folded("Models", "models"),
      folded("Learning", "priors", "conversions", "exploration", "cadence", "shading"),
    ],
    starter: { goal: { type: "cpc" } },
  },
  creatives: {
    noun: "creative",
    title: "Creatives",
    about: "The ads that line items bid with.",
    groups: [
      open("Basics", "name", "advertiser_id", "type", "click_url"),
      open(
        "The ad",
        ...["w", "h", "markup", "duration", "mime", "media_url", "vast_url", "vast_version"],
        ...["bitrate", "title", "sponsor", "description", "call_to_action", "image", "icon"],
      ),
      folded("More assets", "video", "data"),
      folded("Trackers", "measure_views", "trackers"),
      folded("Categories", "categories", "category_taxonomy", "categories_by_taxonomy"),
      folded("Frequency cap", "frequency_cap"),
    ],
    details: (item) => [
      capital(item.type ?? "banner"),
      item.w && `${item.w} × ${item.h}`,
      item.duration && `${item.duration} s`,
    ],
    referredAs: "creative_id",
    related: ["line-items"],
  },
  "custom-models": {
    noun: "model",
    title: "Models",
    about: "Your own Bonsai trees, logit models and tree ensembles, which line items price with.",
    groups: [open("Model", "name", "bonsai")],
    withOthers: ["logit", "trees"],
    details: (item) => [
      { bonsai: "Bonsai tree", logit: "Logit model", trees: "Tree ensemble" }[item.kind] ??
        item.kind,
    ],
    referredAs: "model_id",
    related: ["line-items"],
  },
  exchanges: {
    noun: "exchange",
    title: "Exchanges",
    about: "Who may send bid requests, and how each one bills.",
    groups: [
      open("Basics", "id", "secret", "seat", "dialect", "auction", "bill_on"),
      folded("Billing", "hold_seconds", "notice_hours", "view_risk_premium", "bill_on_by_medium"),
      folded("Encrypted prices", "price_encryption"),
    ],
    details: (item) => [
      `/bid/${item.id}`,
      `${item.auction ?? "second"} price`,
      item.secret ? "has a secret" : "open to anyone",
    ],
  },
  "postal-code-lists": list("postal code list", "postal_code", "Postal codes to target by name."),
  "deal-lists": list("deal list", "deal_id", "Deals to target by name."),
  "geo-radius-lists": list("location list", "geo_radius", "Points, each with a radius."),
};

/** Return a kind by the name that it has in addresses, such as `line-items`. */
export const kindNamed = (path) =>
  Object.hasOwn(KINDS, path) && { ...KINDS[path], path, section: path.replaceAll("-", "_") };
export const listKinds = () =>
  Object.keys(KINDS)
    .map(kindNamed)
    .filter((kind) => kind.feature);

/** Return the kind of object that the key at a path refers to, if it does. */
export function kindReferredTo(path) {
  const owners = { advertiser_id: "advertisers", insertion_order_id: "insertion-orders" };
  if (path[0] === "models" && path.length === 2) return kindNamed("custom-models");
  return path.length === 1 && kindNamed(path[0] === "creatives" ? path[0] : owners[path[0]]);
}

/** Return a kind's groups, each with its `members`: the `path` and `schema` of each of its keys. */
export function groupsOf(kind, schema) {
  const named = kind.groups.flatMap((group) => group.paths);
  const skipped = [...named, ...NOT_FIELDS, ...(kind.withOthers ?? [])];
  const others = Object.keys(schema.properties).filter((key) => !skipped.includes(key));
  function member(name) {
    const path = name.split(".");
    const found = path.reduce(memberOf, schema);
    if (!found?.properties) return found ? [{ path, schema: found }] : [];
    const left = Object.entries(found.properties).filter(([k]) => !named.includes(`${name}.${k}`));
    const properties = Object.fromEntries(left);
    return left.length ? [{ path, schema: { ...found, properties } }] : [];
  }
  return [...kind.groups, folded("Other settings", ...others)]
    .map((group) => ({ ...group, members: group.paths.flatMap(member) }))
    .filter((group) => group.members.length);
}
