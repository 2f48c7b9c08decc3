"""A catalog that reads every feature, and requests that differ from the last in a field or two.

Such requests find a cache whose key lacks a field, and a value left over from the last request.
"""

import copy
import json
import random

from tests.app.openrtb.privacy.encoder import tc_string
from tests.fuzz.test_requests import TCF
from tests.reference.sources import IMPRESSION_SOURCES, REQUEST_SOURCES
from tests.support.builders import banner, line_item
from tests.support.builders import request as plain_request
from tests.support.generated_catalog import SEAT, varied_catalog
from tests.support.generated_requests import RequestMaker

SEGMENTS = "user,segment,value,added\nann,41,5,2027-01-01\nann,42,,\nbob,41,2,\nbob,99,1,\n"
_PRESENT = ", ".join(f"{name} present" for name in REQUEST_SOURCES | IMPRESSION_SOURCES)
_TREE = (
    f"if any {_PRESENT}, seller_member_id = 5, exchange present, geo_radius_list[1],"
    " segment[41].value > 2, segment[41].age > 1, segment[42], postal_code_list[1], deal_list[1]:\n"
    "\t1\nelse:\n\t1\n"
)
_NAMING_TREE = """\
if country = "US":
    leaf_name: "home"
    creative_macros["Tier"]: "<b>gold</b>"
else:
    leaf_name: "away"
"""
_IDS = ["ann", "ANN", "bob", "", "0", "00-00", "Null", "undefined", "x" * 70, " ann", "é", "a/b"]
_IDS += ["${UID}", "[Ifa]", "%7Buid%7D", "{12345}", "__a__", "__", "%", "$é", "%é12345", " NaN "]
EXTENDED = [
    [],
    [{"uids": []}],
    [{"uids": [{"id": "0"}, {"id": "bob"}]}, {"uids": [{"id": "cy"}]}],
    [{"uids": [{"id": "ann"}]}],
    [{"source": "b.example", "uids": [{"id": "cy"}]}, {"source": " A.example", "uids": [{}]}],
    [
        {"source": "b.example", "uids": [{"id": "cy"}]},
        {"source": "A.example ", "uids": [{"id": " Di"}]},
    ],
    [{"source": "é", "uids": [{"id": "ann"}]}, {"source": "b.example", "uids": [{"id": "null"}]}],
]
_GEO = {
    "country": ["USA", "us", "CAN", "DEU", "", "??"],
    "region": ["OR", "ON"],
    "city": ["Portland", "Köln"],
    "metro": ["501", "x"],
    "zip": ["97201", "1"],
    "lat": [59.91, 0, 91, None],
    "lon": [10.75, 10.9, 0, None],
    "utcoffset": [-480, 480, 9999, None],
}
_CATEGORIES = [[], [""], ["IAB7"], ["iab7-3", "IAB7-4"], ["IAB1, IAB7-3"], ["483"], ["-", "é"]]
_PLACE = {
    "id": ["1", "2"],
    "name": ["Chess", "Go"],
    "domain": ["", "news.example", "www.a.b.example"],
    "page": ["https://a.example/1", "https://a.example/2", "https://b.example", "c.example/x/y/z"],
    "bundle": ["com.a", "com.b", "id12", ""],
    "storeurl": ["https://s.example/d?x=1&id=com.b#a", "/ids/id12/?id=3", "?id=&id=c", "/id1x/id"],
    "mobile": [0, 1, None],
    **dict.fromkeys(("cat", "sectioncat", "pagecat", "content.cat"), _CATEGORIES),
    **{key: [1, 6, 8] for key in ("cattax", "content.cattax")},
    "content.data": [[{"ext": {"segtax": n}, "segment": [{"id": "483"}, {}]}] for n in (0, 4, 6)],
    "publisher.id": ["9", "8"],
    "content.len": [60, None],
    "content.livestream": [0, 1],
    "content.genre": ["news", "sport"],
    "content.contentrating": ["PG", "R"],
    "content.network.id": ["1", "2"],
    "content.network.name": ["One", "Two"],
}
_SIGNALS = {
    "coppa": [0, 0, 0, 1],
    "gdpr": [0, 1, None],
    "gpc": [0, "0", "1"],
    "us_privacy": ["1YNN", "1YNN", "1NYY"],
    "gpp": ["", "DBABLA~BVVqAAEABCA", "DBABLA~CVVqAAEAAABA.QA", f"DBACNY~{TCF}~1YNN", TCF],
    "gpp_sid": [[], [], [2], [7], [-1], [0], [3, 6], "2_6"],
    "dsa": [*({"dsarequired": 2, "pubrender": n} for n in range(3)), {"pubrender": 0}, {}, None],
}
_SEGMENT = [{"id": "41", "value": "3"}, {"id": "41"}, {"id": "42", "value": "x"}, {"id": "7"}, {}]
VALUES = {
    **{f"{owner}.geo.{k}": v for owner in ("device", "user") for k, v in _GEO.items()},
    **{f"{place}.{k}": v for place in ("site", "app", "dooh") for k, v in _PLACE.items()},
    **{f"{holder}.{k}": v for holder in ("regs", "regs.ext") for k, v in _SIGNALS.items()},
    **{path: [None] for path in ("site", "app", "dooh", "regs", "user", "user.geo", "device.geo")},
    **dict.fromkeys(("user.id", "user.buyeruid", "device.ifa"), _IDS),
    **dict.fromkeys(("user.eids", "user.ext.eids"), EXTENDED),
    **{path: [TCF, tc_string(), "x", "null", ""] for path in ("user.consent", "user.ext.consent")},
    "device.ext.atts": [None, None, None, 0, 2, 3],
    "ext.privacy_treatments": [None, None, {}, {"non_personalized_ads_reason": [1]}],
    "user.yob": [1990, 1800],
    "user.gender": ["F", "m", "O"],
    "user.data": [
        [
            {"id": a, "segment": _SEGMENT[at:], "ext": {"segtax": 4 - at}},
            {"segment": [{"id": "cart"}], "name": b},
        ]
        for at, (a, b) in enumerate([("shop", "x"), ("x", "shop"), ("", ""), ("shop", "shop")])
    ],
    "device.ua": [
        "Mozilla/5.0 (iPad) Safari",
        "Android Mobile Chrome",
        "Windows Firefox",
        "Roku/9",
        "Windows Xbox",
        "Android; AFTM",
    ],
    "device.sua": [None, {"browsers": [{"brand": "Edge"}]}, {"platform": {"brand": "iOS"}}],
    "device.sua.platform.version": [["1", "2"], ["12"]],
    "device.ip": ["", "192.0.2.1", "0.0.0.0", "192.0.2.256", "192.0.02.1", "192.0.2", "1.1.1.1111"],
    "device.ipv6": ["", "", "2001:db8::1", "192.0.2.9"],
    "device.js": [0, 1],
    "device.w": [0, 400, 1200],
    "device.h": [700, 2100],
    "device.pxratio": [0, 1, 2.625],
    "device.ext.prebid.interstitial": [{}, {"minwidthperc": 60, "minheightperc": 30}, None],
    "device.devicetype": [0, 1, 2, 3, 4, 5, 6, 7, 8, 9],
    **{f"device.{name}": ["iOS", "Android", ""] for name in ("os", "make", "model", "carrier")},
    **{f"device.{name}": ["1", "14.1", ""] for name in ("osv", "mccmnc")},
    **{f"device.{name}": ["en", "de", ""] for name in ("language", "langb")},
    **{f"device.{name}": [0, 0, 0, 1] for name in ("lmt", "dnt")},
    "id": ["1", 'a"b\\c/', "é😀", "x" * 1024, "x" * 1025, ""],
    "at": [0, 1, 2, 3, 501],
    "test": [0, 0, 1],
    "tmax": [0, 5, 5.5, 120, -1],
    "cur": [["USD"], ["eur"], ["JPY", "USD"], ["CHF"], []],
    "cattax": [0, 1, 6],
    "bapp": [["ID12"], ["https://s.example/?id=com.example.game"]],
    "imp.exp": [0, 30, 10**6, -1],
    "imp.instl": [0, 1],
    "imp.tagid": ["1", "2"],
    "imp.bidfloor": [0, -1, 0.1 + 0.2, 1e-9, 9.9999995, 10, 1e12],
    "imp.bidfloorcur": ["USD", "eur", "", "CHF"],
    "imp.secure": [0, 1],
    "imp.battr": [[1], []],
    "imp.badv": [["shoes.example"], []],
    "imp.bcat": [["IAB7"], ["483"]],
    "imp.banner.pos": [1, 3],
    "imp.video.plcmt": [1, 2, 9, 10, -1],
    "imp.video.placement": [1, 3, 5, 6, -1],
    "imp.video.podid": ["", "a", "ab", "b"],
    "imp.video.poddedupe": [[2], [1, 4], []],
    "imp.video.protocols": [[2], [7], [3, 6]],
    "imp.ext.qty": [None, {"multiplier": 2.5}],
    "imp.metric": [
        [{"type": "Viewability", "value": 0.5}, {"type": "viewability", "value": 1}],
        [{"type": "viewability"}, {"value": 0.25, "type": "vcr"}, {"type": "x", "value": 0}],
        [{"type": "viewability", "value": None}, {"value": 0.5}],
    ],
}


def catalog():
    document = varied_catalog()
    document["creatives"].append(banner(900, markup="<p>${CUSTOM_MODEL_LEAF_NAME} ${Tier}</p>"))
    per_click = {"type": "cpc", "value": 12.3}
    owned = [{"provider": "shop", "id": "cart"}, {"segtax": 4, "id": 7}, {"own": True, "id": 99}]
    provided = {"segment": {"include": owned}}
    provided |= {"domain": {"exclude": ["b.example"]}, "mobile_app_bundle": {"exclude": ["12"]}}
    document["line_items"][0]["models"] = {"bid_modifier": 1}
    document["line_items"] += [
        line_item(900, 10, creatives=[900], models={"nonvaluation": 2}, frequency_cap={"day": 9}),
        line_item(901, revenue={"type": "cost_plus", "margin": 0.1}, max_avg_cpm=11),
        line_item(902, goal=per_click, revenue=per_click, targeting=provided),
        line_item(
            903, 12, targeting={"content_category": {"all": ["IAB7", "IAB7-3"], "exclude": [483]}}
        ),
        line_item(904, 13, targeting={"segment": {"all": [42, {"id": 41, "min_age_minutes": 1}]}}),
        line_item(
            905, 14, targeting={"geo_radius": {"include": [{"lat": 59.91, "lon": 10.9, "km": 9}]}}
        ),
    ]
    return document | {
        "custom_models": [{"id": 1, "bonsai": _TREE}, {"id": 2, "bonsai": _NAMING_TREE}],
        "postal_code_lists": [{"id": 1, "values": ["US:97201"]}],
        "geo_radius_lists": [{"id": 1, "values": [{"lat": 59.9, "lon": 10.75, "km": 5}]}],
        "deal_lists": [{"id": 1, "values": ["d1"]}],
        "own_segments": [42],
        "privacy": {"tcf_vendor_id": 755},
        "exchanges": [
            {"id": "default", "seat": SEAT},
            {
                "id": "other",
                "seller_member_id": 5,
                "bill_on": "pixel",
                "bill_on_by_medium": {"video": "view", "native": "view"},
                "view_risk_premium": 0.1,
            }
            | {"hold_seconds": 3, "notice_hours": 1, "network_ms": 0}
            | {"auction": "first", "cattax": 6, "tmax": 200, "secure": True},
        ],
    }


def _set(request, path, value):
    """Returns the object that holds it."""
    *parents, name = path.split(".")
    holder = request
    for parent in parents:
        holder[parent] = holder.get(parent) or {}
        holder = holder[parent][0] if parent == "imp" else holder[parent]
    holder[name] = copy.deepcopy(value)
    return holder


def _put(rng, request, path):
    holder = _set(request, path, rng.choice(VALUES[path]))
    name, draw = path.rpartition(".")[2], rng.random()
    if draw < 0.15:
        del holder[name]
    elif draw < 0.25 and path != "id":
        holder[name] = None


def variations():
    """Every value of every field, on requests in which nothing else hides that field."""
    for context in (
        {
            "device": {
                "geo": {"country": "USA", "region": "OR", "lat": 59.91},
                "make": "A",
                "model": "1",
            }
        },
        {
            "user": {"geo": {"country": "USA", "region": "OR", "lat": 59.91}},
            "device": {"devicetype": 1},
        },
        {"regs": {"gdpr": 1}, "user": {"id": "cy"}, "device": {"osv": "1"}},
    ):
        for path, values in VALUES.items():
            for value in values:
                sent = copy.deepcopy(plain_request(site=None) | context)
                _set(sent, path, value)
                yield sent


def with_text_in_some_fields(rng, text):
    """Return a request in which a third of the fields that take text have this one."""
    sent = copy.deepcopy(plain_request(site=None, device={"geo": {"country": "USA"}}))
    sent["user"] = {"data": [{"id": text, "segment": [{"id": "41", "value": text}]}]}
    for path, values in VALUES.items():
        if isinstance(values[0], str) and not path.startswith("imp.") and rng.random() < 1 / 3:
            _set(sent, path, text or "1")
    for name in ("badv", "bcat", "bapp", "acat", "wlang", "wlangb"):
        sent |= {name: [text]} if rng.random() < 0.1 else {}
    return sent


def _borrow(rng, request, donor):
    """One member of the request, or of its impression, or of an object in that."""
    holder, giver = request, donor
    for _ in range(3):
        name = rng.choice(sorted({*holder, *giver} - {"id"}) or ["ext"])
        own, given = holder.get(name), giver.get(name)
        if name == "imp":
            holder, giver = own[0], given[0]
        elif isinstance(own, dict) and isinstance(given, dict) and holder is not request:
            holder, giver = own, given
        elif given is None:
            holder.pop(name, None)
            return
        else:
            holder[name] = given
            return


def walk(seed, count):
    """Documents, each with the bytes that some encoder might send for it."""
    rng, maker, paths = random.Random(seed), RequestMaker(seed), list(VALUES)
    for at in range(count):
        if at % 40 == 0:
            request = maker.request()
            for path in rng.sample(paths, 25):
                _put(rng, request, path)
        if rng.random() < 0.7:
            _put(rng, request, rng.choice(paths))
        else:
            _borrow(rng, request, maker.request())
        style = {"ensure_ascii": at % 3 == 0, "indent": rng.choice([None, "\t"])}
        text = json.dumps(request, **style, separators=rng.choice([(",", ":"), (" ,\r", " : ")]))
        yield request, (text.replace("/", "\\/") if at % 200 > 180 else text).encode()
