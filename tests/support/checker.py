"""Lists the ways in which a response is invalid for its request.

It follows the OpenRTB, Native and VAST specifications and shares no code with the bidder. It
reads the request, the catalog and the response as plain JSON values.
"""

import json
import re
from collections import defaultdict
from itertools import combinations

from tests.support.checker_media import MEDIA, full_screen_slot, needs_script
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
NOT_LOADED = re.compile(r'<!--.*?-->|xmlns(:\w+)?="[^"]*"|https://[^\s"<]*|"value":"[^"<]*"')
"""A comment, a namespace, the rest of a secure URL, and the text of a native asset."""


def _covers(blocked, domain):
    return domain == host(blocked) or domain.endswith(f".{host(blocked)}")


def _categories(creative):
    """By taxonomy, with the main one first."""
    given = {creative.get("category_taxonomy", 1): creative.get("categories", [])}
    for taxonomy, codes in sorted(creative.get("categories_by_taxonomy", {}).items()):
        given[taxonomy] = given.get(taxonomy, []) + [str(code) for code in codes]
    return {taxonomy: codes for taxonomy, codes in given.items() if codes}


def _lineage(trees, taxonomy, code):
    """A code and those above it, in lower case. A tree gives each code's parents."""
    above = trees.get(taxonomy, {}).get(code, [])
    lineage = {code.lower(), code.lower().split("-")[0] if taxonomy == 1 else code.lower()}
    return lineage.union(*(_lineage(trees, taxonomy, parent) for parent in above))


def _is_code(trees, taxonomy, code):
    if taxonomy in trees:
        return code in trees[taxonomy]
    return bool(re.fullmatch(r"IAB\d+(-\d+)?" if taxonomy == 1 else r"\w*\d\w*", code, re.I))


def _category_misfits(request, creative, asked, trees):
    blocked, allowed = set(words(request.get("bcat"))), set(words(request.get("acat")))
    categories = _categories(creative)
    lineages = [_lineage(trees, asked, code) for code in categories.get(asked, [])]
    are_codes = all(_is_code(trees, n, code) for n, codes in categories.items() for code in codes)
    if (blocked or allowed) and categories and not (lineages and are_codes):
        yield "taxonomy"
    elif any(lineage & blocked for lineage in lineages):
        yield "bcat"
    elif allowed and not (lineages and all(lineage & allowed for lineage in lineages)):
        yield "acat"


def _apps(*names):
    """The store ids that some bundles or store URLs stand for."""
    return {re.sub(r"^(.*[?&]id=|(.*/)?id(?=\d+($|\?)))|[?&].*", "", n.lower()) for n in names}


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


def _dsa_objects(request):
    extension = optional(members, members(request.get("regs")).get("ext")) or {}
    return [members(extension.get("dsa")), members(members(request.get("regs")).get("dsa"))]


def _needs_dsa(request):
    return any(number(dsa.get("dsarequired")) in (2, 3) for dsa in _dsa_objects(request))


def _disagrees_on_rendering(request, adrender):
    """Whether neither side would show the DSA notice, or both would."""
    said = [number(dsa.get("pubrender")) for dsa in _dsa_objects(request)]
    return (2 if adrender else 0) in said


def _is_insecure(imp, value):
    written = re.sub(r'\\+(["/])', r"\1", json.dumps(value))
    return number(imp.get("secure")) and PLAIN_HTTP.search(NOT_LOADED.sub("", written))


class Checker:
    def __init__(self, catalog, exchange="default"):
        self.creatives = {str(creative["id"]): creative for creative in catalog["creatives"]}
        self.line_items = {str(item["id"]): item for item in catalog["line_items"]}
        self.advertisers = {advertiser["id"]: advertiser for advertiser in catalog["advertisers"]}
        self.rates = {catalog.get("currency", "USD"): 1} | catalog.get("exchange_rates", {})
        self.trees = catalog.get("taxonomy_files", {})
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
        yield from _pod_repeats(placed, self.trees)

    def _bid_faults(self, request, imp, creative, bid, rate):
        deal = None
        if "dealid" in bid:
            deals = offers(members, _market(request, imp).get("deals"))
            named = (d for d in deals if optional(text, d.get("id")) == text(bid["dealid"]))
            if (deal := next(named, None)) is None:
                yield "dealid"
        yield from self._misfits(request, imp, creative, deal)
        yield from self._price_faults(imp, creative, deal, bid["price"], rate)
        yield from self._declaration_faults(request, creative, bid)
        if None in bid.values():
            yield "null"
        dsa = bid.get("ext", {}).get("dsa")
        if _disagrees_on_rendering(request, dsa["adrender"]) if dsa else _needs_dsa(request):
            yield "dsa"
        if dsa and dsa["adrender"] != creative.get("renders_dsa", False):
            yield "declared_adrender"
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

    def _taxonomy_of(self, request):
        return number(request.get("cattax")) or self.usual_taxonomy

    def _declaration_faults(self, request, creative, bid):
        """The exchange checks its block lists against these, so they must be true."""
        categories, taxonomy = _categories(creative), self._taxonomy_of(request)
        taxonomy = taxonomy if taxonomy in categories else next(iter(categories), None)
        expected = {
            "mtype": MEDIA[creative["type"]][0],
            "adomain": [self.advertisers[creative["advertiser_id"]]["domain"]],
            "cat": categories.get(taxonomy),
            "attr": creative.get("attributes"),
            "apis": creative.get("apis"),
            "bundle": creative.get("bundle"),
        }
        yield from (f"declared_{key}" for key, value in expected.items() if bid.get(key) != value)
        if "cat" in bid and bid.get("cattax", 1) != taxonomy:
            yield "declared_cattax"

    def _misfits(self, request, imp, creative, deal):
        slot = members(imp[creative["type"]])
        advertiser = self.advertisers[creative["advertiser_id"]]
        device = optional(members, request.get("device")) or {}
        if creative["type"] == "banner" and optional(number, imp.get("instl")):
            slot = full_screen_slot(slot, device)
        yield from MEDIA[creative["type"]][1](slot, creative)
        yield from _category_misfits(request, creative, self._taxonomy_of(request), self.trees)
        domain, page = advertiser["domain"], creative.get("click_url", "")
        landing = host(page) if _covers(domain, host(page)) else domain
        if any(_covers(b, landing) for b in words(request.get("badv")) + words(imp.get("badv"))):
            yield "badv"
        stores = [page] if host(page) in ("play.google.com", "apps.apple.com") else []
        if _apps(creative.get("bundle", ""), *stores) & _apps(*words(request.get("bapp"))) - {""}:
            yield "bapp"
        if optional(number, device.get("js")) == 0 and needs_script(creative):
            yield "js"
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
        is_unclear = _disagrees_on_rendering(request, creative.get("renders_dsa"))
        if _needs_dsa(request) and ("dsa" not in advertiser or is_unclear):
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


def _share_a_category(trees, one, other):
    return any(
        code.lower() in _lineage(trees, taxonomy, rival)
        or rival.lower() in _lineage(trees, taxonomy, code)
        for taxonomy, codes in _categories(one).items()
        for code in codes
        for rival in _categories(other).get(taxonomy, [])
    )


def _pod_repeats(placed, trees):
    """`poddedupe` keeps two ads apart if they may both be shown in one pod."""
    streams = [(members(imp[c["type"]]), c) for imp, c in placed if "duration" in c]
    for (slot, one), (other_slot, other) in combinations(streams, 2):
        if slot is other_slot:
            are_together = number(slot.get("poddur")) or number(slot.get("maxseq"), 0) > 0
        else:
            are_together = text(slot.get("podid"), 0) == text(other_slot.get("podid"))
        rules = each(number, slot.get("poddedupe")) + each(number, other_slot.get("poddedupe"))
        if are_together and 2 in rules and _share_a_category(trees, one, other):
            yield "pod_category"
        files = {creative.get("media_url") or creative["vast_url"] for creative in (one, other)}
        if are_together and 4 in rules and len(files) == 1:
            yield "pod_media_file"
