// The share of recent traffic that a draft line item would match, and its forecast.

import { api } from "./api.js";
import { h, show } from "./dom.js";
import { forecastTiles } from "./forecast.js";
import { count, percent, sentence } from "./format.js";
import { card, meter } from "./parts.js";
import { isSame, copyOf, patchBetween } from "./values.js";
import { featureLabel } from "./words.js";

const MOST_CAUSES = 5;
const REASONS = {
  no_creative_fits: "No creative fits",
  creative_blocked: "Its creatives are blocked",
};

function causeOf(key) {
  const [reason, feature] = key.split(/: ?/);
  return feature
    ? `Fails the rule on ${featureLabel(feature)}`
    : (REASONS[reason] ?? featureLabel(reason));
}

function trafficView({ matched_share, matched_impressions, impressions, unmatched_shares }) {
  const causes = Object.entries(unmatched_shares).sort(([, a], [, b]) => b - a);
  const row = ([key, share]) => h("li", h("span", causeOf(key)), h("span.amount", percent(share)));
  return h(
    "div.stack",
    h("p", h("b.share", percent(matched_share)), " of recent traffic matches"),
    meter(["kept", matched_share]),
    h(
      "p.hint",
      `About ${count(matched_impressions)} of ${count(impressions)} impressions in the last 24 hours.`,
    ),
    h("ul.rows", causes.slice(0, MOST_CAUSES).map(row)),
  );
}

const answerView = ({ traffic, forecast, problem }) => [
  traffic && trafficView(traffic),
  forecast && [
    h("h3", "Forecast for a day"),
    forecastTiles(forecast),
    h("p.hint", forecast.summary.join(" ")),
  ],
  problem && h("p.hint", h("b", "No forecast yet. "), sentence(problem)),
];

/** Build the card. A draft that could not be saved is passed to `onFaults` as the API's error. */
export function reachCard(form, signal, onFaults) {
  const [result, note] = [
    h("div.stack", { role: "status" }),
    h("p.notice.warn", "The line item has changed since this estimate."),
  ];
  let estimated;

  /** It takes seconds of a core on the server, so it runs only when it is asked for. */
  async function onclick() {
    if (button.ariaDisabled) return;
    button.ariaDisabled = "true";
    show(result, h("p.hint", "Trying it on a sample of traffic…"));
    const [draft, { original }] = [copyOf(form.draft), form];
    const path = original ? `/line-items/${original.id}/forecast` : "/forecasts";
    const body = original ? patchBetween(original, draft) : draft;
    estimated = undefined;
    try {
      const answer = await api(path, { method: "POST", body, signal, seconds: 300 });
      show(result, answerView(answer));
      estimated = draft;
    } catch (error) {
      if (signal.aborted) return;
      const hasFaults = error.faults?.length > 0;
      show(
        result,
        h("p.notice.bad", hasFaults ? "Mend the form's faults first." : sentence(error.message)),
      );
      if (hasFaults) onFaults(error);
    }
    button.ariaDisabled = null;
    markIfOld();
  }

  const unnamed = (draft) => ({ ...draft, name: "" });
  const markIfOld = () =>
    (note.hidden = !estimated || isSame(unnamed(estimated), unnamed(form.draft)));
  const button = h("button", { type: "button", onclick }, "Estimate");
  const about = "What it would match and deliver, before you save it.";
  return form.watch(
    card("Reach and forecast", { note: about }, h("div.stack", h("div", button), note, result)),
    markIfOld,
  );
}
