"""The checker catches a planted fault of each kind, in a response that was valid before."""

import ast
import copy
import json
from pathlib import Path

import pytest

from tests.support import checker
from tests.support.builders import banner, request
from tests.support.checker import Checker
from tests.support.generated_catalog import PNG, catalog_of, native, video
from tests.support.rig import Rig

LABELS = {"categories": ["IAB7-39"], "attributes": [13], "language": "en", "bundle": "com.a"}
CATALOG = catalog_of(
    [
        banner(markup=PNG, apis=[5], **LABELS),
        video(101, bitrate=800, categories=["IAB2"]),
        native(102),
    ],
    deals=["d1"],
    exchanges=[{"id": "default", "seat": "s1"}],
)
BANNER = {"w": 300, "h": 250, "api": [5]}
LAYOUT = {
    "ver": "1.2",
    "assets": [{"id": 1, "required": 1, "title": {"len": 20}}, {"id": 2, "img": {"type": 3}}],
    "eventtrackers": [{"event": 1, "methods": [1]}],
}
REQUESTS = {
    "banner": request({"banner": BANNER, "secure": 1}),
    "deal": request({"banner": BANNER, "pmp": {"private_auction": 1, "deals": [{"id": "d1"}]}}),
    "video": request({"banner": None, "video": {"mimes": ["video/mp4"], "protocols": [3]}}),
    "native": request({"banner": None, "native": {"request": LAYOUT}}),
}
DSA = {"dsa": {"adrender": 0}}
DEDUPED = {"poddur": 60, "poddedupe": [2, 4]}
PLACES = {
    "imp": "request.imp.0",
    "deal": "request.imp.0.pmp.deals.0",
    "layout": "request.imp.0.native.request",
    "seatbid": "response.seatbid.0",
    "bid": "response.seatbid.0.bid.0",
}


def swap(old, new):
    return lambda text: text.replace(old, new)


def twice(bids):
    return [bids[0], bids[0] | {"id": "other"}]


PLANTED = [
    ("response_id", "banner", {"response.id": "r2"}),
    ("impid", "banner", {"bid.impid": "2"}),
    ("impid", "banner", {"bid.impid": 1}),
    ("bid_id", "banner", {"seatbid.bid": lambda bids: bids * 2}),
    ("crid", "banner", {"bid.crid": "101"}),
    ("medium", "banner", {"imp.banner": None}),
    ("null", "banner", {"bid.iurl": None}),
    ("currency", "banner", {"response.cur": "EUR"}),
    ("currency", "banner", {"request.cur": ["EUR"]}),
    ("price", "banner", {"bid.price": "10"}),
    ("price", "banner", {"bid.price": 0}),
    ("floor", "banner", {"imp.bidfloor": 10.01}),
    ("floor", "banner", {"imp.bidfloor": 9.5, "imp.bidfloorcur": "EUR"}),
    ("floor_currency", "banner", {"imp.bidfloor": 1, "imp.bidfloorcur": "CHF"}),
    ("unreadable", "banner", {"imp.bidfloor": "low"}),
    ("seat", "banner", {"seatbid.seat": "s2"}),
    ("wseat", "banner", {"request.wseat": ["s2"]}),
    ("bseat", "banner", {"request.bseat": ["s1"]}),
    ("bcat", "banner", {"request.bcat": ["IAB7"]}),
    ("acat", "banner", {"request.acat": ["IAB17"]}),
    ("taxonomy", "banner", {"request.bcat": ["1"], "request.cattax": 6}),
    ("badv", "banner", {"request.badv": ["https://www.Shoes.example/a"]}),
    ("bapp", "banner", {"request.bapp": ["com.a"]}),
    ("language", "banner", {"request.wlang": ["de"]}),
    ("dsa", "banner", {"request.regs": {"ext": {"dsa": {"dsarequired": 2}}}}),
    ("dsa", "banner", {"request.regs": {"dsa": {"pubrender": 0}}, "bid.ext": DSA}),
    ("declared_ratio", "banner", {"imp.banner": {"format": [{"wratio": 6, "hratio": 5}]}}),
    ("battr", "banner", {"imp.banner.battr": [13]}),
    ("api", "banner", {"imp.banner.api": [3]}),
    ("size", "banner", {"imp.banner.w": 301}),
    ("btype", "banner", {"imp.banner.btype": [2]}),
    ("mime", "banner", {"imp.banner.mimes": ["image/gif"]}),
    ("declared_size", "banner", {"bid.h": 251}),
    ("declared_mtype", "banner", {"bid.mtype": 2}),
    ("declared_adomain", "banner", {"bid.adomain": ["travel.example"]}),
    ("declared_cat", "banner", {"bid.cat": ["IAB1"]}),
    ("declared_cattax", "banner", {"bid.cattax": 6}),
    ("declared_attr", "banner", {"bid.attr": []}),
    ("secure", "banner", {"bid.burl": swap("https:", "http:")}),
    ("secure", "banner", {"bid.adm": swap("https://bidder", "http://bidder")}),
    ("notice_url", "banner", {"bid.burl": swap("${", "%24%7B")}),
    ("macro", "banner", {"bid.adm": lambda text: text + "${CLICK_URL}"}),
    ("markup", "banner", {"bid.adm": swap("/click/", '"><script>')}),
    ("private_auction", "banner", {"imp.pmp": {"private_auction": 1}}),
    ("dealid", "deal", {"bid.dealid": "d2"}),
    ("floor", "deal", {"deal.bidfloor": 11}),
    ("floor", "deal", {"imp.bidfloor": 11}),
    ("floor", "deal", {"deal.bidfloor": 11, "imp.bidfloorcur": "JPY"}),
    ("fixed_price", "deal", {"deal.at": 3, "deal.bidfloor": 5}),
    ("wseat", "deal", {"deal.wseat": ["s2"]}),
    ("wadomain", "deal", {"deal.wadomain": ["travel.example"]}),
    ("mime", "video", {"imp.video.mimes": None}),
    ("duration", "video", {"imp.video.maxduration": 14}),
    ("duration", "video", {"imp.video.rqddurs": [30]}),
    ("bitrate", "video", {"imp.video.maxbitrate": 700}),
    ("linearity", "video", {"imp.video.linearity": 2}),
    ("delivery", "video", {"imp.video.delivery": [1]}),
    ("protocol", "video", {"imp.video.protocols": [6]}),
    ("floor", "video", {"imp.video.mincpmpersec": 0.7}),
    ("floor", "video", {"imp.video.durfloors": [{"mindur": 15, "bidfloor": 11}]}),
    ("vast_syntax", "video", {"bid.adm": swap("<AdTitle>", "<AdTitle>&")}),
    ("vast_structure", "video", {"bid.adm": swap("Impression>", "Error>")}),
    ("vast_version", "video", {"bid.adm": swap('"3.0"', '"2.0"')}),
    ("vast_duration", "video", {"bid.adm": swap("00:00:15", "00:00:30")}),
    ("vast_mime", "video", {"bid.adm": swap("video/mp4", "video/webm")}),
    ("declared_duration", "video", {"bid.dur": 30}),
    ("pod_duration", "video", {"imp.video.poddur": 29, "seatbid.bid": twice}),
    ("pod_category", "video", {"imp.video": lambda slot: slot | DEDUPED, "seatbid.bid": twice}),
    ("pod_media_file", "video", {"imp.video": lambda slot: slot | DEDUPED, "seatbid.bid": twice}),
    ("pod_count", "video", {"imp.video.maxseq": 1, "seatbid.bid": twice}),
    ("pod_advertiser", "video", {"imp.video.poddur": 60, "seatbid.bid": twice}),
    (
        "pod_advertiser",
        "video",
        {
            "imp.video.podid": "A",
            "request.imp": lambda imps: [imps[0], copy.deepcopy(imps[0]) | {"id": "2"}],
            "seatbid.bid": twice,
            "seatbid.bid.1.impid": "2",
        },
    ),
    ("native_syntax", "native", {"bid.adm": swap("}", "")}),
    ("native_wrapping", "native", {"bid.adm": lambda text: f'{{"native":{text}}}'}),
    ("native_link", "native", {"bid.adm": swap('"link"', '"other"')}),
    ("native_privacy", "native", {"bid.adm": swap('"link"', '"privacy":"https://a.b/","link"')}),
    ("required_asset", "native", {"layout.assets.0.title.len": 5}),
    ("required_asset", "native", {"bid.adm": swap('"id":1', '"id":3')}),
    ("native_asset", "native", {"layout.assets.1.img.w": 100}),
    ("native_asset", "native", {"bid.adm": swap("Light shoes", "Dark shoes")}),
    ("native_tracker", "native", {"layout.eventtrackers.0.methods": [2]}),
    ("native_tracker", "native", {"bid.adm": swap("eventtrackers", "other")}),
]


@pytest.fixture(scope="module")
def exchanges(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("rig"), CATALOG) as worker:
        return {
            name: {"request": sent, "response": json.loads(worker.answer(sent).body)}
            for name, sent in REQUESTS.items()
        }


def _plant(document, path, value):
    first, _, rest = path.partition(".")
    steps = f"{PLACES.get(first, first)}.{rest}".split(".")
    *parents, last = (int(step) if step.isdigit() else step for step in steps)
    for step in parents:
        document = document[step]
    document[last] = value(document[last]) if callable(value) else value


@pytest.mark.parametrize(("fault", "name", "changes"), PLANTED)
def test_a_planted_fault_is_caught(exchanges, fault, name, changes):
    exchange = copy.deepcopy(exchanges[name])
    assert Checker(CATALOG).faults(**exchange) == []
    for path, value in changes.items():
        _plant(exchange, path, value)
    assert fault in Checker(CATALOG).faults(**exchange)


def test_it_imports_nothing_from_the_bidder():
    imported = {
        name
        for path in Path(checker.__file__).parent.glob("checker*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for name in [getattr(node, "module", None) or node.names[0].name]
    }
    own = {name for name in imported if name.startswith(("app", "bidder_core", "tests"))}
    assert own == {"tests.support.checker_media", "tests.support.checker_reading"}
