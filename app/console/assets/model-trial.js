// Tries a model on a pasted request, and shows its output.

import { api } from "./api.js";
import { h, show } from "./dom.js";
import { EXAMPLE } from "./explain.js";
import { exact, sentence } from "./format.js";
import { card, tile } from "./parts.js";

let request = EXAMPLE;

function outcome({ id, output, leaf_name, problem }) {
  if (problem) return tile(`Impression ${id}`, "Not reached", sentence(problem));
  return tile(
    `Impression ${id}`,
    output === null ? "no_bid" : exact(output),
    leaf_name && `leaf “${leaf_name}”`,
  );
}

/** Build the card. `modelNow()` resolves to the model, which need not be saved. */
export function trialCard(modelNow) {
  const text = h(
    "textarea",
    { id: "trial-request", spellcheck: "false", oninput: () => (request = text.value) },
    request,
  );
  const result = h("div", { role: "status" });
  async function onclick() {
    if (button.ariaDisabled) return;
    button.ariaDisabled = "true";
    show(result, h("p.hint", "Trying…"));
    try {
      const { bonsai, logit, trees } = await modelNow();
      const body = { bonsai, logit, trees, request };
      const { impressions, problem } = await api("/custom-models/try", {
        method: "POST",
        body,
        seconds: 120,
      });
      show(
        result,
        problem
          ? h("p.notice.warn", sentence(problem))
          : h("dl.tiles.inset", impressions.map(outcome)),
      );
    } catch (error) {
      show(result, h("p.notice.bad", sentence(error.message)));
    }
    button.ariaDisabled = null;
  }
  const button = h("button", { type: "button", onclick }, "Try the model");
  return card(
    "Try it on a request",
    { note: "Nothing is saved or spent." },
    h(
      "div.stack",
      h("div", h("label", { for: text.id }, "OpenRTB bid request"), text),
      h("div", button),
      result,
    ),
  );
}
