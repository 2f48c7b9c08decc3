// The overview's list of what needs attention. It is there only while something does.

import { api, poll } from "./api.js";
import { h, show } from "./dom.js";
import { count } from "./format.js";
import { badge, card } from "./parts.js";

const SHOWN_AT_FIRST = 4;
const KINDS = {
  overspend: ["Overspend", "bad"],
  unbilled_wins: ["Unbilled wins", "bad"],
  no_requests: ["No requests", "warn"],
  stopped: ["Stopped", "warn"],
  no_bids: ["No bids", "plain"],
};

function row({ kind, object, name, summary, cause }) {
  const subject = object ? h("a", { href: `#/${object.replace("_", "-")}` }, name) : h("b", name);
  return h("li", badge(...KINDS[kind]), h("p", subject, ` ${summary}.`, h("span.hint", cause)));
}

export function alertsCard(scope) {
  const element = h("div");
  let [alerts, showsAll] = [null, false];

  function draw() {
    const { items, total } = alerts;
    const shown = showsAll ? items : items.slice(0, SHOWN_AT_FIRST);
    const onclick = () => ((showsAll = !showsAll), draw());
    const tools =
      items.length > SHOWN_AT_FIRST &&
      h("button", { type: "button", onclick }, showsAll ? "Show fewer" : "Show more");
    const note = total > shown.length && `The ${shown.length} most serious of ${count(total)}`;
    show(
      element,
      total > 0 && card("Needs attention", { note, tools }, h("ul.alerts", shown.map(row))),
    );
  }

  poll(scope, 8, async (signal) => {
    alerts = await api("/overview/alerts", { signal });
    draw();
  });
  return element;
}
