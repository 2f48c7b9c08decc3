// A line item's funnel: each row is a rule, what it cost, and what got past it.

import { h } from "./dom.js";
import { count, percent, plural, sentence } from "./format.js";
import { empty, meter } from "./parts.js";

const STAGE_PREFIXES = { targeting: "targeting: ", request: "request: " };

const ruleOf = ({ stage, rule }) => h("code", STAGE_PREFIXES[stage], rule);

function verdict({ requests, losses, bids, wins }) {
  const own = losses.filter((loss) => loss.stage !== "exchange");
  if (!bids) {
    const last = own.at(-1);
    return h(
      "p.notice.warn",
      h("strong", "It made no bids. "),
      "The requests that got furthest stopped at ",
      ruleOf(last),
      `: ${last.meaning}.`,
    );
  }
  return h(
    "p",
    `It bid on ${percent(bids / requests)} of requests, and won ${percent(Math.min(wins / bids, 1))} of its bids.`,
  );
}

export function funnelView(funnel) {
  const { requests, losses, bids, wins, seconds } = funnel;
  if (!requests) return empty("No requests have come in this time.");
  const biggest = Math.max(...losses.map((loss) => loss.lost));
  const total = (label, n) =>
    h(
      "li.mark",
      h("span.what", h("b", label)),
      meter(["kept", n / requests]),
      h("span.amount", h("b", count(n)), h("span.hint", percent(n / requests))),
    );
  const step = (loss) =>
    h(
      loss.lost === biggest ? "li.loss.biggest" : "li.loss",
      h("span.what", ruleOf(loss), h("span.hint", sentence(loss.meaning))),
      meter(["passed", loss.left / requests], ["lost", loss.lost / requests]),
      h("span.amount", `−${count(loss.lost)}`, h("span.hint", percent(loss.lost / requests))),
    );
  const span =
    seconds < 120
      ? plural(Math.round(seconds), "second")
      : plural(Math.round(seconds / 60), "minute");
  return [
    verdict(funnel),
    h(
      "ol.funnel",
      total(`Requests in ${span}`, requests),
      losses.filter((loss) => loss.stage !== "exchange").map(step),
      total("Bids", bids),
      losses.filter((loss) => loss.stage === "exchange").map(step),
      total("Wins", wins),
    ),
  ];
}
