// Paste a bid request, and see every factor of each bid and the rule that stopped the others.

import { api } from "./api.js";
import { h, show } from "./dom.js";
import { count, exact, nameOf, plural, sentence } from "./format.js";
import { badge, empty, heading, pager } from "./parts.js";

const LIMIT = 25;
export const EXAMPLE = `{
  "id": "example-1",
  "imp": [{
    "id": "1",
    "banner": {"w": 300, "h": 250, "pos": 1},
    "bidfloor": 0.1
  }],
  "site": {"domain": "news.example"},
  "device": {"geo": {"country": "USA"}},
  "user": {"id": "user-1"}
}`;

let draft = "";

function slotFactor([name, { model, leaf_name, output }]) {
  const builtIn = name.startsWith("ev_") ? "a thousand times the event’s worth" : "the built-in prediction";
  const source = model === null ? builtIn : `model ${model}`;
  return [h("code", name), output, leaf_name ? `${source}, leaf “${leaf_name}”` : source];
}

/** Return a name, a value and a note for each step that the line item got through. */
function factors(item) {
  const prior = item.is_learning ? "it rests on a prior, so cadence is at most 1" : "as a CPM";
  const boost = item.learning_boost > 1 ? item.learning_boost : undefined;
  const isConverted = item.bid_cpm !== item.price_cpm;
  return [
    ["Learning boost", boost, "it is learning and behind its plan, so its built-in rate is raised"],
    ...Object.entries(item.slots).map(slotFactor),
    ["Chance of a view", item.view_rate, ""],
    ["Chance of a completion", item.completion_rate, ""],
    ["Wanted return on spend", item.roas_goal, "the conversions’ value is divided by it"],
    ["View-through rate", item.viewthrough_rate, "the share of paid views that earn revenue"],
    ["Expected value", item.expected_value_cpm, prior],
    ["× cadence", item.cadence, "for how often this user has seen the advertiser"],
    ["× bid modifier", item.bid_modifier, ""],
    ["= value", item.value_cpm, ""],
    ["Revenue", item.revenue_cpm, `what the advertiser pays, by ${item.revenue_type}`],
    ["Calibration", item.goal_calibration, "the events that came, over those predicted"],
    ["Goal's limit", item.goal_multiplier, "the highest multiplier that the average allows"],
    ["Multiplier", item.multiplier, item.is_exploring ? "exploring" : "from pacing"],
    ["Uncapped bid", item.uncapped_cpm, "after margins, fees and pacing"],
    [
      "Bid rate",
      item.bid_rate < 1 ? item.bid_rate : undefined,
      "the chance that pacing lets it bid",
    ],
    ["Unshaded bid", item.unshaded_cpm, "the auction is first price"],
    ["Floor", item.floor_cpm, item.deal_id ? `of deal ${item.deal_id}` : ""],
    ["Price", item.price_cpm, "after max_bid and shading"],
    ["Worth", isConverted ? item.bid_cpm : undefined, "that price, in the account currency"],
  ].filter(([, value]) => value !== undefined);
}

function lineItem(item, isOpen) {
  const isBid = item.result === "bid";
  const row = ([name, value, note]) =>
    h(
      name === "Price" ? "tr.sum" : "tr",
      h("th", { scope: "row" }, name),
      h("td.figure", exact(value)),
      h("td.hint", note),
    );
  return h(
    "li",
    h(
      "div.verdict",
      h("a", { href: `#/line-items/${item.id}` }, nameOf(item)),
      "price_cpm" in item && h("span.price", h("b", exact(item.price_cpm)), h("span.hint", " CPM")),
      badge(item.result, isBid ? "good" : "plain"),
    ),
    !isBid && h("p.hint", sentence(item.why)),
    item.slots &&
      h(
        "details",
        { open: isOpen },
        h("summary", `Factors, with creative ${item.creative_id}`),
        h("table.factors", h("tbody", factors(item).map(row))),
      ),
  );
}

function impressionView(impression, offset, goToOffset) {
  const { id, result, why, privacy_objection, results, total, line_items } = impression;
  const counts = Object.entries(results)
    .map(([name, n]) => `${count(n)} ${name}`)
    .join(", ");
  return h(
    "section.card",
    { "aria-label": `Impression ${id}` },
    h(
      "header",
      h(
        "div",
        h("h2", `Impression ${id}`),
        h("p.hint", `${plural(total, "line item")}: ${counts}`),
      ),
    ),
    result !== "bid" && h("p", sentence(`no bid: ${why}`)),
    privacy_objection && h("p", `The user is not tracked, because of ${privacy_objection}.`),
    h(
      "ul.verdicts",
      line_items.map((item) => lineItem(item, item.result === "bid" || total === 1)),
    ),
    total > LIMIT && pager({ offset, limit: LIMIT, total }, goToOffset),
  );
}

function answerView({ request_id, result, why, impressions, response }, offset, goToOffset) {
  const summary =
    result === "bid"
      ? h("p.notice.good", h("strong", `Request ${request_id} gets a bid.`))
      : h(
          "p.notice.warn",
          h("strong", `Request ${request_id} gets no bid. `),
          h("code", result),
          `: ${why}.`,
        );
  return [
    summary,
    ...impressions.map((impression) => impressionView(impression, offset, goToOffset)),
    response
      ? h(
          "details.card",
          h("summary", "The bid response"),
          h("pre", { tabindex: 0 }, JSON.stringify(response, null, 2)),
        )
      : "",
  ];
}

export function explainPage({ signal, query }) {
  const results = h(
    "div.results",
    { "aria-live": "polite" },
    h("div.card", empty("Each line item's bid, or the rule that stopped it, will be shown here.")),
  );
  const exchange = h("select", { id: "exchange" });
  const only = h("input", {
    id: "only",
    inputmode: "numeric",
    pattern: "\\d{1,16}",
    placeholder: "All",
    value: query.get("line_item"),
  });
  const text = h(
    "textarea",
    {
      id: "request",
      required: true,
      spellcheck: "false",
      autocapitalize: "off",
      placeholder: '{"id": "1", "imp": [ … ]}',
      oninput: () => (draft = text.value),
      onkeydown: (event) =>
        event.key === "Enter" && (event.ctrlKey || event.metaKey)
          ? form.requestSubmit()
          : undefined,
    },
    draft,
  );
  let latest;

  async function explain(body, choices, offset) {
    const own = (latest = Symbol());
    let view;
    results.ariaBusy = "true";
    try {
      const answer = await api("/explain", {
        method: "POST",
        body,
        query: { ...choices, limit: LIMIT, offset },
        signal,
      });
      view = answerView(answer, offset, (to) => explain(body, choices, to));
    } catch (error) {
      view = [h("p.notice.bad", { role: "alert" }, sentence(error.message))];
    }
    if (own !== latest || signal.aborted) return;
    results.ariaBusy = null;
    show(results, view);
    results.firstChild.scrollIntoView({ block: "nearest" });
  }

  function onsubmit(event) {
    event.preventDefault();
    explain(text.value, { exchange: exchange.value, line_item: only.value }, 0);
  }

  function useExample() {
    draft = text.value = EXAMPLE;
    form.requestSubmit();
  }

  // Without this list the server picks the exchange, and reports its own faults on Explain.
  api("/catalog", { signal }).then(
    ({ exchanges }) =>
      show(
        exchange,
        exchanges.map((id) => h("option", { value: id, selected: id === "default" }, id)),
      ),
    () => show(exchange, h("option", { value: "" }, "The default")),
  );
  const form = h(
    "form.card",
    { onsubmit },
    h("label", { for: "request" }, "OpenRTB bid request"),
    text,
    h(
      "div.fields",
      h("div", h("label", { for: "exchange" }, "Exchange"), exchange),
      h("div", h("label", { for: "only" }, "Line item id"), only),
    ),
    h(
      "div.actions",
      h("button", { type: "button", onclick: useExample }, "Try an example"),
      h("button.primary", "Explain"),
    ),
  );
  const about = h(
    "p.hint",
    "A dry run against live budgets, pacing and models. Nothing is held, spent or logged.",
  );
  return [
    h("div.title", h("div", heading("Explain a request"), about)),
    h("div.split", form, results),
  ];
}
