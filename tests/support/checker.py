"""Lists the ways in which a response is invalid for its request.

It follows the OpenRTB, Native and VAST specifications and shares no code with the bidder. It
reads the request, the catalog and the response as plain JSON values.
"""

import json
import re
from collections import defaultdict

from tests.support.checker_media import MEDIA
from tests.support.checker_reading import (
    UnreadableError,
    each,
    host,
    members,
    number,
    offers,
    optional,
    text,
    words,
)

FIXED_PRICE = 3
ROUNDING = 1e-9
PLAIN_HTTP = re.compile(r"http://(?!127\.0\.0\.1[:/]|localhost[:/]|www\.iab\.com/VAST)", re.I)


def _covers(blocked, domain):
    return domain == host(blocked) or domain.endswith(f".{host(blocked)}")


def _is_under(category, listed, taxonomy):
    return category in listed or (taxonomy == 1 and category.split("-")[0] in listed)


def _category_misfits(request, creative, usual_taxonomy):
    blocked, allowed = words(request.get("bcat")), words(request.get("acat"))
    categories, taxonomy = words(creative.get("categories")), creative.get("category_taxonomy", 1)
    asked = number(request.get("cattax")) or usual_taxonomy
    if (blocked or allowed) and categories and asked != taxonomy:
        yield "taxonomy"
    elif any(_is_under(category, blocked, taxonomy) for category in categories):
        yield "bcat"
    elif allowed and not all(_is_under(c, allowed, taxonomy) for c in categories or ["none"]):
        yield "acat"


def _impressions(request):
    """By id. Of two with one id only the first counts."""
    by_id = {}
    for imp in offers(members, request.get("imp")):
        by_id.setdefault(optional(text, imp.get("id")), imp)
    return by_id


def _market(request, imp):
    return members(imp.get("pmp")) or members(request.get("pmp"))


def _own_floor(terms, seconds):
    """The floor that a deal or a video or audio object gives, if any. The highest holds."""
    if seconds is None:
        return None
    floors = [
        number(step["bidfloor"])
        for step in each(members, terms.get("durfloors"))
        if number(step.get("bidfloor"), -1) >= 0
        and number(step.get("mindur"), 0) <= seconds <= (number(step.get("maxdur")) or seconds)
    ]
    if (per_second := number(terms.get("mincpmpersec"), 0)) > 0:
        floors.append(per_second * seconds)
    return max(floors, default=None)


def _needs_dsa(request):
    extension = optional(members, members(request.get("regs")).get("ext")) or {}
    places = (extension.get("dsa"), members(request.get("regs")).get("dsa"))
    return any(number(members(dsa).get("dsarequired")) in (2, 3) for dsa in places)


def _is_insecure(imp, value):
    return number(imp.get("secure")) and PLAIN_HTTP.search(json.dumps(value).replace("\\/", "/"))


class Checker:
    def __init__(self, catalog, exchange="default"):
        self.creatives = {str(creative["id"]): creative for creative in catalog["creatives"]}
        self.line_items = {str(item["id"]): item for item in catalog["line_items"]}
        self.advertisers = {advertiser["id"]: advertiser for advertiser in catalog["advertisers"]}
        self.rates = {catalog.get("currency", "USD"): 1} | catalog.get("exchange_rates", {})
        settings = next((e for e in catalog.get("exchanges", []) if e["id"] == exchange), {})
        self.seat, self.usual_taxonomy = settings.get("seat"), settings.get("cattax", 1)

    def faults(self, request, response):
        """The names of the rules that the response breaks."""
        try:
            return sorted(set(self._response_faults(request, response)))
        except UnreadableError:
            return ["unreadable"]

    def misfits(self, request, imp, creative, deal=None):
        """Why the creative may not be offered for the impression, at any price."""
        try:
            return sorted(set(self._misfits(request, imp, creative, deal)))
        except UnreadableError:
            return ["unreadable"]

    def can_fill(self, request, imp, creative, deal, most_cpm):
        """Whether a valid bid of at most `most_cpm`, in the account's currency, exists."""
        if creative["type"] not in imp or self.misfits(request, imp, creative, deal):
            return False
        shown = {key: value for key, value in creative.items() if key != "click_url"}
        floor = self.floor(imp, creative, deal)
        has_currency = self.rates.keys() & set(request.get("cur", ["USD"]))
        is_payable = has_currency and floor is not None and floor <= most_cpm
        return bool(is_payable and not _is_insecure(imp, shown))

    def floor(self, imp, creative, deal):
        """The floor that applies, in the account's currency; None if there is no rate for it."""
        seconds = creative.get("duration")
        floors = [_own_floor(deal, seconds), number(deal.get("bidfloor"))] if deal else []
        floor, terms = max((f for f in floors if f is not None and f >= 0), default=None), deal
        if floor is None:
            floor, terms = _own_floor(members(imp[creative["type"]]), seconds), imp
        if floor is None:
            floor = number(imp.get("bidfloor"), 0)
        if floor <= 0:
            return 0
        rate = self.rates.get(text(terms.get("bidfloorcur"), "USD").strip().upper())
        return rate and floor * rate

    def _response_faults(self, request, response):
        if text(response.get("id")) != text(request.get("id")):
            yield "response_id"
        currency = response.get("cur", "USD")
        if currency.lower() not in (words(request.get("cur")) or ["usd"]):
            yield "currency"
        if any(seatbid.get("seat") != self.seat for seatbid in response["seatbid"]):
            yield "seat"
        bids = [bid for seatbid in response["seatbid"] for bid in seatbid["bid"]]
        if len({bid.get("id") for bid in bids} - {None, ""}) != len(bids):
            yield "bid_id"
        impressions, placed = _impressions(request), []
        for bid in bids:
            imp, creative = impressions.get(text(bid["impid"])), self.creatives.get(bid.get("crid"))
            item = self.line_items.get(bid.get("cid"))
            if imp is None or not isinstance(bid["impid"], str):
                yield "impid"
            elif not (creative and item and creative["id"] in item["creatives"]):
                yield "crid"
            elif imp.get(creative["type"]) is None:
                yield "medium"
            else:
                placed.append((imp, creative))
                yield from self._bid_faults(request, imp, creative, bid, self.rates.get(currency))
        yield from _pod_faults(placed)

    def _bid_faults(self, request, imp, creative, bid, rate):
        deal = None
        if "dealid" in bid:
            deals = offers(members, _market(request, imp).get("deals"))
            named = (d for d in deals if optional(text, d.get("id")) == text(bid["dealid"]))
            if (deal := next(named, None)) is None:
                yield "dealid"
        yield from self._misfits(request, imp, creative, deal)
        yield from self._price_faults(imp, creative, deal, bid["price"], rate)
        yield from self._declaration_faults(creative, bid)
        if None in bid.values():
            yield "null"
        if _needs_dsa(request) and "dsa" not in bid.get("ext", {}):
            yield "dsa"
        if _is_insecure(imp, [bid.get(key) for key in ("adm", "nurl", "burl", "lurl", "iurl")]):
            yield "secure"
        for url in (bid.get(key, "") for key in ("nurl", "burl", "lurl")):
            if not re.fullmatch(r"https?://[^\s#<>\"]+\$\{AUCTION_PRICE\}[^\s#<>\"]*", url):
                yield "notice_url"
        if re.search(r"\$\{(?!AUCTION_)", bid["adm"]):
            yield "macro"
        yield from MEDIA[creative["type"]][2](members(imp[creative["type"]]), creative, bid)

    def _price_faults(self, imp, creative, deal, price, rate):
        floor = self.floor(imp, creative, deal)
        if type(price) not in (int, float) or not 0 < price < float("inf") or rate is None:
            yield "price"
        elif floor is None:
            yield "floor_currency"
        elif price * rate < floor * (1 - ROUNDING):
            yield "floor"
        elif deal and number(deal.get("at")) == FIXED_PRICE and price * rate > floor + 1e-5:
            yield "fixed_price"

    def _declaration_faults(self, creative, bid):
        """The exchange checks its block lists against these, so they must be true."""
        expected = {
            "mtype": MEDIA[creative["type"]][0],
            "adomain": [self.advertisers[creative["advertiser_id"]]["domain"]],
            "cat": creative.get("categories"),
            "attr": creative.get("attributes"),
            "apis": creative.get("apis"),
            "bundle": creative.get("bundle"),
        }
        yield from (f"declared_{key}" for key, value in expected.items() if bid.get(key) != value)
        if "cat" in bid and bid.get("cattax", 1) != creative.get("category_taxonomy", 1):
            yield "declared_cattax"

    def _misfits(self, request, imp, creative, deal):
        slot = members(imp[creative["type"]])
        advertiser = self.advertisers[creative["advertiser_id"]]
        yield from MEDIA[creative["type"]][1](slot, creative)
        yield from _category_misfits(request, creative, self.usual_taxonomy)
        domain = advertiser["domain"]
        if any(_covers(b, domain) for b in words(request.get("badv")) + words(imp.get("badv"))):
            yield "badv"
        if creative.get("bundle", "").lower() in words(request.get("bapp")):
            yield "bapp"
        if set(creative.get("attributes", [])) & set(each(number, slot.get("battr"))):
            yield "battr"
        if set(creative.get("apis", [])) - set(offers(number, slot.get("api"))):
            yield "api"
        tags = words(request.get("wlang")) + words(request.get("wlangb"))
        language = creative.get("language", "unknown").lower().split("-")[0]
        if tags and language not in ["xx", *(re.split("[-_]", tag)[0] for tag in tags)]:
            yield "language"
        for terms in (request, deal or {}):
            if (seats := each(text, terms.get("wseat"))) and self.seat not in seats:
                yield "wseat"
        if self.seat in each(text, request.get("bseat")):
            yield "bseat"
        allowed = words((deal or {}).get("wadomain"))
        if allowed and not any(_covers(entry, domain) for entry in allowed):
            yield "wadomain"
        if deal is None and number(_market(request, imp).get("private_auction")):
            yield "private_auction"
        if _needs_dsa(request) and "dsa" not in advertiser:
            yield "dsa"


def _pod_faults(placed):
    """Bids for one ordinary slot are alternatives; those for a dynamic pod may all be shown."""
    slots_by_advertiser, seconds_by_pod = defaultdict(set), defaultdict(list)
    for index, (imp, creative) in enumerate(placed):
        if "duration" not in creative:
            continue
        slot = members(imp[creative["type"]])
        poddur, maxseq = number(slot.get("poddur")), number(slot.get("maxseq"))
        if is_dynamic := poddur or (maxseq or 0) > 0:
            seconds = seconds_by_pod[id(slot)]
            seconds.append(creative["duration"])
            if poddur and sum(seconds) > poddur:
                yield "pod_duration"
            if 0 < (maxseq or 0) < len(seconds):
                yield "pod_count"
        pod = text(slot.get("podid")) or id(slot)
        slots = slots_by_advertiser[pod, creative["advertiser_id"]]
        slots.add(index if is_dynamic else id(slot))
        if len(slots) > 1:
            yield "pod_advertiser"
