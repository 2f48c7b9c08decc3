// The labels and the help of the catalog's keys. A key that is not here is named after itself.

import { capital } from "./format.js";
import { featureNamed } from "./schema.js";

/** By path, or by any ending of it: a label, then any help. `¤` stands for the currency. */
const WORDS = {
  name: ["Name"],
  advertiser_id: ["Advertiser"],
  insertion_order_id: ["Insertion order", "Its budget and dates then apply too."],
  creatives: ["Creatives", "The ads that it bids with. They must be the advertiser's own."],
  timezone: ["Time zone", "Days and dates are counted in it. By default, that of the level above."],
  "advertisers.timezone": [
    "Time zone",
    "Its days, and those of its line items, are counted in it.",
  ],
  domain: ["Domain", "Such as shoes.example. Sellers check it against their block lists."],
  click_domains: [
    "Other click domains",
    "Where else a click may be sent on, such as an ad server.",
  ],
  dsa: ["Digital Services Act"],
  behalf: ["Shown on behalf of"],
  paid: ["Paid for by"],
  post_click_days: ["Days after a click", "For how long a conversion is credited."],
  post_view_days: ["Days after an impression"],
  "attribution.secret": ["Conversion secret", "If it is set, each conversion must carry it."],

  goal: [""],
  "goal.type": ["Goal", "What each impression is valued by."],
  "goal.value": ["Goal value", "The highest cost in ¤, or the least return on each 1 ¤."],
  "goal.mode": ["Hold the goal"],
  conversions: ["Conversions that count", "Their names. By default, every conversion counts."],
  max_bid: ["Highest bid (¤ CPM)", "No bid goes above it."],
  max_avg_cpm: ["Highest average CPM (¤)", "With no goal, this is what it bids."],
  min_avg_cpm: ["Lowest average CPM (¤)"],
  budget: [""],
  daily: ["Daily budget (¤)"],
  lifetime: ["Lifetime budget (¤)"],
  start: ["Start", "In its own time zone."],
  end: ["End", "Bidding stops at this moment."],
  flights: ["Flights", "Use these in place of one budget, if each period has its own."],
  dayparts: ["Dayparts", "With none, it bids at all hours."],
  start_hour: ["From hour"],
  end_hour: ["Until hour", "It is not included, and may be on the next day."],
  frequency_cap: [""],
  "frequency_cap.hour": ["Impressions per user per hour"],
  "frequency_cap.day": ["Impressions per user per day"],
  "frequency_cap.week": ["Impressions per user per week"],
  "frequency_cap.month": ["Impressions per user per month"],
  "frequency_cap.lifetime": ["Impressions per user in all"],
  min_minutes_between: ["Least minutes between two"],
  unknown_users: ["Users without an id", "They cannot be counted."],
  pacing: [""],
  strategy: ["Strategy", "How the budget is spread."],
  schedule: ["Schedule", "What the day's plan follows."],
  multiplier: ["Fixed multiplier"],
  max_multiplier: ["Highest multiplier", "Above 1, it may bid more than an impression is worth."],
  revenue: [""],
  fees: [""],
  "revenue.type": ["Revenue type", "How the advertiser is charged."],
  "revenue.value": ["Price charged (¤)"],
  margin: ["Margin", "A fraction of the cost: 0.15 is 15%."],
  margin_cpm: ["Margin (¤ CPM)"],
  min_margin: ["Least margin", "A fraction: 0.15 is 15%."],
  min_margin_cpm: ["Least margin (¤ CPM)"],
  "fees.cpm": ["Fee (¤ CPM)"],
  "fees.share": ["Fee as a share of media cost", "0.05 is 5%."],
  models: [""],
  expected_value: ["Expected value", "The whole value of an impression, as a CPM."],
  ev_click: ["Value of a click", "For a thousand clicks."],
  ev_conv: ["Value of a conversion", "For a thousand conversions."],
  click_imp: ["Click rate"],
  conv_imp: ["Conversion rate"],
  conv_click: ["Conversions per click"],
  "models.cadence": ["Cadence", "A factor for how often the user has seen the ads."],
  bid_modifier: ["Bid modifier", "A factor on the value."],
  nonvaluation: ["Macros only"],
  priors: [
    "Rates that learning starts from",
    "The top level of the catalog can change these defaults.",
  ],
  exploration: ["Explore while it learns"],
  "line_items.cadence": ["Value an impression by how often the user has seen the ads"],
  shading: ["Shade bids in first-price auctions"],

  "creatives.type": ["Type"],
  click_url: ["Landing page", "Where a click leads, such as https://shoes.example/."],
  w: ["Width (px)"],
  h: ["Height (px)"],
  markup: ["Markup", "The ad's HTML. Link to ${CLICK_URL}, so that clicks are counted."],
  duration: ["Duration (seconds)"],
  mime: ["Media type", "Such as video/mp4 or image/png."],
  mimes: ["Media types that it loads", "By default, what the endings of its URLs show."],
  media_url: ["Media file's URL", "Give either this or a VAST URL."],
  vast_url: ["VAST URL", "An ad server's tag, which the bid wraps."],
  vast_version: ["VAST version of that tag"],
  bitrate: ["Bitrate (Kbps)"],
  url: ["URL"],
  data: ["Other texts"],
  description2: ["Second description"],
  trackers: ["Other parties' URLs, by event"],
  "trackers.start": ["Start"],
  measure_views: ["Add the script that measures views"],
  categories: ["Categories", "What it advertises, as codes such as IAB18."],
  category_taxonomy: ["Taxonomy of those codes", "Its number in OpenRTB's cattax."],
  categories_by_taxonomy: ["Categories in other taxonomies", 'As in {"8": ["1002"]}.'],
  attributes: ["Attributes", "OpenRTB's numbers, which sellers can block."],
  apis: ["API frameworks", "OpenRTB's numbers of those that it needs, such as 5 for MRAID 2."],
  language: ["Language", "Such as en or en-GB."],
  bundle: ["Advertised app", "Its id in the store."],
  renders_dsa: ["The ad itself says who paid for it"],

  "exchanges.id": ["Name in the URL", "It sends its requests to /bid/ and this name."],
  "exchanges.secret": [
    "Secret",
    "It sends this with each request. Once any exchange has one, /bid is closed unless you " +
      "add an exchange named default.",
  ],
  seat: ["Seat", "Your seat id there."],
  auction: ["Auction", "For a request that does not say."],
  bill_on: ["Book spend on"],
  bill_on_by_medium: ["Book spend on another event, by type of ad"],
  hold_seconds: ["Seconds that a bid holds budget"],
  notice_hours: ["Hours that notices work"],
  view_risk_premium: ["Discount on bids that pay per view", "0.1 is 10%."],
  price_encryption: [""],
  tmax: ["Deadline (ms)", "For a request that has none."],
  network_ms: ["Network time (ms)", "The part of the deadline that the network takes."],
  cattax: ["Category taxonomy", "For a request that names none."],
  secure: ["Every impression needs HTTPS"],
  gzip: ["Compress bids"],
  no_bid_status: ["HTTP status of a no-bid"],
  allowed_origins: ["Allowed origins", "The sites that may send requests from a browser."],
  restricted_categories: ["Restricted categories", "Google's ids, such as that of alcohol."],
  billing_ids: ["Billing ids", "Google's, in order of preference. With none, any that is offered."],
  provider_id: ["Ad technology provider id", "Your id in the exchange's list, for users' consent."],
  allows_pixel: ["Count conversions from the pixel, which has no secret"],
  sync: ["User syncing"],

  bonsai: ["Source"],
  logit: ["Source"],
  trees: ["Source"],
  include: ["Include"],
  exclude: ["Exclude"],
  all: ["Require all of"],
  min: ["Least view rate", "A fraction: 0.7 is 70%."],
  km: ["Radius (km)", "For each point that has none of its own."],
  open_auction: ["Buy in the open auction too"],
};

const BILLED_ON = {
  billing: "The billing notice (burl)",
  win: "The win notice (nurl)",
  pixel: "The impression pixel",
  first: "The billing notice or the pixel",
  view: "A view",
};

const CHOICES = {
  "goal.type": {
    none: "None: bid a flat CPM",
    cpc: "Cost per click",
    cpa: "Cost per conversion",
    viewable_cpm: "Cost per thousand views",
    cpcv: "Cost per completed view",
    roas: "Return on ad spend",
    custom: "Custom: my own model",
  },
  "goal.mode": { ceiling: "On every impression", average: "On average" },
  "revenue.type": { cost_plus: "Cost plus a margin", cpm: "Fixed CPM", cpc: "Fixed price a click" },
  strategy: { asap: "As fast as possible" },
  auction: { first: "First price", second: "Second price" },
  dialect: { openrtb: "OpenRTB" },
  bill_on: BILLED_ON,
  ...Object.fromEntries(
    ["banner", "video", "audio", "native"].map((type) => [`bill_on_by_medium.${type}`, BILLED_ON]),
  ),
};

/** The features in the order in which they are offered: a label, then an example of a value. */
export const FEATURE_WORDS = {
  country: ["Country"],
  region: ["Region or state"],
  city: ["City", "US:OR:Portland"],
  postal_code: ["Postal code", "US:97201"],
  geo_radius: ["Distance from a point", "59.91, 10.75, 5"],
  domain_or_app: ["Site or app", "news.example"],
  domain: ["Site", "news.example"],
  mobile_app_bundle: ["App", "com.example.news"],
  content_category: ["Content category"],
  device_class: ["Device"],
  segment: ["Audience segment", "41"],
  deal_id: ["Deal", "abc-1"],
  exchange: ["Exchange"],
  viewability: ["Viewability"],
  language: ["Language"],
  os_family: ["Operating system"],
  os_extended: ["Operating system's version", "Android 14"],
  supply_type: ["Web or app"],
  size: ["Slot size", "300x250"],
  position: ["Position on the page"],
  user_day: ["User's day"],
  user_hour: ["User's hour"],
  dma: ["Market area (DMA)", "820"],
  geo_radius_list: ["Location list"],
  device_type: ["Device type, as in Bonsai"],
  mobile_app: ["App's name"],
};

const inWords = (key) =>
  capital(`${key}`.replaceAll("_", " ")).replace(/\b(url|cpm|vast)(?=s?\b)/gi, (word) =>
    word.toUpperCase(),
  );

/** Return the entry for the longest ending of a path that has one. */
function lookUp(table, section, path) {
  const keys = [section, ...path].filter((key) => typeof key === "string");
  const endings = keys.map((_, at) => keys.slice(at).join("."));
  return table[endings.find((ending) => Object.hasOwn(table, ending))];
}

/** Return the `label` and the `help` of the key at a path. */
export function wordsFor({ kind, currency }, path) {
  const [label, help] = lookUp(WORDS, kind.section, path) ?? [inWords(path.at(-1))];
  return { label: label.replace("¤", currency), help: help?.replace("¤", currency) };
}

export const choiceName = ({ kind }, path, value) =>
  lookUp(CHOICES, kind.section, path)?.[value] ?? inWords(value);
export const featureLabel = (name) => FEATURE_WORDS[name]?.[0] ?? inWords(name);

/** Return one label for a whole path, such as "Flights 2: Daily budget (USD)". */
export function pathLabel(context, path) {
  const step = (key, at) => {
    if (typeof key === "number") return ` ${key + 1}`;
    if (path[0] === "targeting" && at < 2)
      return at ? `: ${featureLabel(featureNamed(key)?.name ?? key)}` : "";
    const { label } = wordsFor(context, path.slice(0, at + 1));
    const isRow = typeof path[at + 1] === "number";
    return label && `: ${isRow ? label.replace(/s$/, "") : label}`;
  };
  return path.map(step).join("").slice(2) || inWords(path[0]);
}
