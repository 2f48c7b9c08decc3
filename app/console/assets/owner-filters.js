// The two menus that narrow a list or a report to an advertiser and an insertion order.

import { api } from "./api.js";
import { h } from "./dom.js";

const MOST_OPTIONS = 5000;
const PAGE = 500;

async function everyOne(path, signal) {
  const found = [];
  for (let total = 1; found.length < Math.min(total, MOST_OPTIONS); ) {
    const page = await api(path, { query: { limit: PAGE, offset: found.length }, signal });
    found.push(...page.items);
    total = page.items.length ? page.total : 0;
  }
  return found;
}

/** Fill a menu in order of name. The chosen id is an option even if it is not among `objects`. */
function fill(menu, noun, objects, chosen) {
  const labels = new Map(chosen ? [[chosen, `${noun} ${chosen}`]] : []);
  for (const { id, name, domain } of objects) labels.set(`${id}`, name || domain || `${noun} ${id}`);
  const sorted = [...labels].sort(([, a], [, b]) => a.localeCompare(b));
  menu.replaceChildren(
    h("option", { value: "" }, `All ${noun.toLowerCase()}s`),
    ...sorted.map(([value, label]) => h("option", { value }, label)),
  );
  menu.value = chosen;
}

/** Build the menus. `onChange` gets both ids as text, which is empty for all. */
export function ownerFilters({ signal }, advertiserId, orderId, onChange) {
  let orders = [];
  const advertiser = h("select", { id: "advertiser-filter", "aria-label": "Advertiser" });
  const order = h("select", { id: "order-filter", "aria-label": "Insertion order" });
  const isOffered = (each) => ["", `${each.advertiser_id}`].includes(advertiser.value);
  const fillOrders = (chosen) => fill(order, "Order", orders.filter(isOffered), chosen);

  order.onchange = () => onChange(advertiser.value, order.value);
  advertiser.onchange = () => (fillOrders(""), order.onchange());
  fill(advertiser, "Advertiser", [], advertiserId);
  fillOrders(orderId);
  Promise.all([everyOne("/advertisers", signal), everyOne("/insertion-orders", signal)]).then(
    ([advertisers, found]) => {
      orders = found;
      fill(advertiser, "Advertiser", advertisers, advertiser.value);
      fillOrders(order.value);
    },
    () => {}, // The page's own calls report a server that does not answer.
  );
  return { advertiser, order };
}
