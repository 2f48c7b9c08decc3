// Asks before a budget is raised tenfold or removed, since a slip of the finger there costs money.

import { h } from "./dom.js";
import { confirmed } from "./parts.js";

export const LIMITS = {
  daily: "Daily budget",
  lifetime: "Lifetime budget",
  daily_impressions: "Daily impressions",
  lifetime_impressions: "Lifetime impressions",
};
const MOST_SHOWN = 10;

export const writtenLimit = (limit) =>
  limit?.toLocaleString("en", { maximumFractionDigits: 9 }) ?? "no limit";

/** Return an object's budget and each of its flights, or one period without any limit. */
function periods({ budget, flights }) {
  const all = flights?.map((flight) => ({ ...budget, ...flight })) ?? [budget ?? {}];
  return all.map((limits, at) => ({ limits, suffix: flights ? ` of flight ${at + 1}` : "" }));
}

/**
 * Describe each limit that an edit of an advertiser, an order or a line item raises tenfold or
 * removes. A period is compared with the one that had its start, or else with the largest.
 */
export function riskyChanges(before, after) {
  const earlier = periods(before).map((period) => period.limits);
  const order = before.insertion_order_id;
  const leavesOrder = order !== undefined && after.insertion_order_id === undefined;
  const raised = periods(after).flatMap(({ limits, suffix }) =>
    Object.entries(LIMITS).flatMap(([name, label]) => {
      const same = earlier.filter((each) => each.start === limits.start);
      const olds = (same.length ? same : earlier).map((each) => each[name] ?? Infinity);
      const [old, now] = [Math.max(...olds), Number(limits[name] ?? Infinity)];
      const isRisky = now > old && now >= 10 * old * (1 - 1e-12);
      return isRisky
        ? [`${label}${suffix}: ${writtenLimit(old)} → ${writtenLimit(limits[name])}`]
        : [];
    }),
  );
  return leavesOrder
    ? [...raised, `The limits of insertion order ${order} no longer apply`]
    : raised;
}

/** Resolve to whether to go on. It asks only if there are `changes`, from `riskyChanges`. */
export async function confirmBudgets(changes) {
  if (!changes.length) return true;
  const more = changes.length - MOST_SHOWN;
  return confirmed({
    title: "Allow much more spend?",
    body: [
      h("p", "This removes a limit, or makes it at least ten times as large."),
      h(
        "p.changes",
        changes.slice(0, MOST_SHOWN).map((change) => h("span", h("b", change))),
        more > 0 && h("span", `And ${more} more.`),
      ),
    ],
    action: "Yes, allow it",
    tone: "danger",
  });
}
