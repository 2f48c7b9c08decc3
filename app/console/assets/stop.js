// The stop switch: its button on the overview, and a banner on every page while it is on.

import { api, poll, session } from "./api.js";
import { h, show } from "./dom.js";
import { moment } from "./format.js";
import { openDialog } from "./parts.js";

export const stopButton = h("div.actions");

let refresh;

async function set(body) {
  await api("/stop", { method: "PUT", body });
  await refresh();
}

function confirmStop() {
  const reason = h("input", { id: "stop-reason", maxlength: 200, autocomplete: "off" });
  openDialog({
    title: "Stop all bidding?",
    body: [
      h(
        "p",
        "Every worker of the fleet stops within 2 seconds. Notices for earlier bids are still booked.",
      ),
      h("label", { for: "stop-reason" }, "Reason, for whoever looks next (optional)"),
      reason,
    ],
    action: "Stop bidding",
    tone: "danger",
    submit: () => set({ stopped: true, reason: reason.value.trim() }),
  });
}

function confirmResume() {
  openDialog({
    title: "Resume bidding?",
    body: h("p", "Every worker of the fleet starts to spend again within 2 seconds."),
    action: "Resume bidding",
    submit: () => set({ stopped: false }),
  });
}

/** Keep the banner and the button in step with the stop switch. */
export function watchStopSwitch(scope, banner) {
  refresh = poll(scope, 2, async (signal) => {
    const { stopped, reason, changed_at } = await api("/stop", { signal });
    const since = changed_at && ` Since ${moment(changed_at)}.${reason && ` Reason: ${reason}`}`;
    show(banner, stopped && h("p", h("strong", "All bidding is stopped."), since));
    const button = stopped
      ? h("button.primary", { type: "button", onclick: confirmResume }, "Resume bidding")
      : h("button.alarm", { type: "button", onclick: confirmStop }, "Stop all bidding");
    show(stopButton, session.mayWrite && button);
  });
}
