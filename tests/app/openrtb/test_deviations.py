"""Each kind of deviation, in every field of the request structs where it can occur."""

import copy
import gzip
import json
from typing import NamedTuple

import pytest
from msgspec import inspect

from app.openrtb import decoding
from app.openrtb.decoding import decode_request
from app.openrtb.repair import MalformedError
from app.openrtb.request import UNREADABLE, BidRequest
from tests.support.builders import as_bytes, banner, catalog, line_item, request
from tests.support.generated_catalog import audio, catalog_of, native, varied_catalog, video
from tests.support.generated_requests import RequestMaker
from tests.support.rig import Rig

RESTRICTIONS = {
    *("regs", "coppa", "gdpr", "gpc", "us_privacy", "gpp", "gpp_sid", "dsa", "dsarequired"),
    *("pubrender", "poddedupe"),
    *("atts", "privacy_treatments", "non_personalized_ads_reason", "storagerestrict"),
    *("allow_user_data_collection", "lgpd", "billing_id"),
    *("deal_type", "creative_constraints", "mtypes"),
    *("lmt", "dnt", "test", "tmax", "cur", "secure", "qty", "multiplier"),
    *("bidfloor", "bidfloorcur", "mincpmpersec", "durfloors", "mindur", "maxdur"),
    *("wseat", "wseats", "bseat", "wadomain", "pmp", "private_auction"),
    *("bcat", "acat", "cattax", "badv", "bapp", "battr", "btype", "wlang", "wlangb"),
    *("wmin", "wmax", "hmin", "hmax", "mimes", "protocols", "protocol", "delivery"),
    *("minduration", "maxduration", "rqddurs", "minbitrate", "maxbitrate"),
    *("podid", "poddur", "maxseq", "linearity", "boxingallowed", "assets", "required"),
    *("deals.id", "deals.at", "assets.id", "img.type", "img.w", "img.h"),
    *("title.len", "title.type", "data.len", "data.type"),
}
"""Floors, block lists, privacy flags and the limits of a slot, by name or by `parent.name`."""

OFFERS = {"banner", "video", "audio", "native", "deals"}
"""Without one of these there is nothing to buy; the same goes for the members below."""
OFFERED = {"banner.w", "banner.h", "native.request", "deals.id"}
REQUIRED = {("id",), ("imp",), ("imp", 0), ("imp", 0, "id")}


class Place(NamedTuple):
    path: tuple
    kind: inspect.Type

    @property
    def names(self):
        return [step for step in self.path if isinstance(step, str)]

    def is_among(self, names):
        if self.names[-1] == "cattax" and len(self.path) > 1:
            return False  # That of a site, an app or content only describes it.
        return self.names[-1] in names or ".".join(self.names[-2:]) in names


def _bare(kind):
    """Of a union, its struct or else its first member."""
    while isinstance(kind, inspect.Metadata | inspect.UnionType):
        if isinstance(kind, inspect.Metadata):
            kind = kind.type
        else:
            kind = next((k for k in kind.types if isinstance(k, inspect.StructType)), kind.types[0])
    return kind


def _places(kind, path=()):
    kind = _bare(kind)
    if path:
        yield Place(path, kind)
    if isinstance(kind, inspect.VarTupleType):
        yield from _places(kind.item_type, (*path, 0))
    for member in getattr(kind, "fields", ()):
        if member.encode_name != UNREADABLE:
            yield from _places(member.type, (*path, member.encode_name))


PLACES = list(_places(inspect.type_info(BidRequest)))
INTEGERS, FLOATS, TEXTS, ARRAYS, OBJECTS = (
    [place for place in PLACES if isinstance(place.kind, kind)]
    for kind in (
        inspect.IntType,
        inspect.FloatType,
        inspect.StrType,
        inspect.VarTupleType,
        inspect.StructType,
    )
)
MISSING = object()


def _clean_value(kind):
    kind = _bare(kind)
    if isinstance(kind, inspect.VarTupleType):
        return [_clean_value(kind.item_type)]
    if isinstance(kind, inspect.StructType):
        members = [member for member in kind.fields if member.encode_name != UNREADABLE]
        return {members[0].encode_name: _clean_value(members[0].type)}
    return "37" if isinstance(kind, inspect.StrType) else 1


def _with(document, path, value):
    """A copy with the value at the path, and whatever leads to it."""
    if not path:
        return value
    step, rest = path[0], path[1:]
    if step == 0:
        inner = _with(document[0] if document else None, rest, value)
        return [] if inner is MISSING else [inner]
    members = dict(document) if isinstance(document, dict) else {}
    members[step] = _with(members.get(step), rest, value)
    return {name: member for name, member in members.items() if member is not MISSING}


def _decoded(place, value):
    return decode_request(as_bytes(_with({"id": "r", "imp": [{"id": "1"}]}, place.path, value)))


def _differing(places, deviant, clean):
    assert len(places) > 10
    return [p.path for p in places if _decoded(p, deviant(p)) != _decoded(p, clean(p))]


NOT_GPC = [place for place in INTEGERS if place.names[-1] != "gpc"]
"""`gpc` is text by its standard, so it is kept in either form."""


@pytest.mark.parametrize(
    ("places", "deviant", "clean"),
    [
        pytest.param(NOT_GPC + FLOATS, "1", 1, id="numbers as strings"),
        pytest.param(NOT_GPC, " 0 ", 0, id="zero as a string"),
        pytest.param(FLOATS, "1e-05", 0.00001, id="exponents as strings"),
        pytest.param(INTEGERS, 44.0, 44, id="floats for integers"),
        pytest.param(NOT_GPC, "300.0", 300, id="floats as strings for integers"),
        pytest.param(INTEGERS, True, 1, id="true for 1"),
        pytest.param(INTEGERS, False, 0, id="false for 0"),
        pytest.param(TEXTS, 37, "37", id="numbers for strings"),
        pytest.param(TEXTS, 10**25 + 1, str(10**25 + 1), id="long numbers for strings"),
    ],
)
def test_what_is_unambiguous_is_coerced(places, deviant, clean):
    assert _differing(places, lambda _: deviant, lambda _: clean) == []


def test_a_scalar_for_an_array_is_wrapped():
    def item(place):
        return _clean_value(place.kind.item_type)

    assert _differing(ARRAYS, item, lambda place: [item(place)]) == []


def _lists_of(kind):
    return [place for place in ARRAYS if isinstance(_bare(place.kind.item_type), kind)]


SPELLINGS = [
    *("{},{}", " {} , {} ", "[{}, {}]", "({}, {})", "{{{},{}}}", "['{}', '{}']", '["{}","{}"]'),
    *("{}%2C{}", "{},{},"),
]
WORD_SPELLINGS = [*SPELLINGS, "{} {}", "{};{}", "{}|{}", "{}\n{}"]
WORD_LISTS = [place for place in _lists_of(inspect.StrType) if place.kind.item_type.pattern]


@pytest.mark.parametrize(
    ("places", "items", "spellings"),
    [
        pytest.param(_lists_of(inspect.IntType), [2, 6], [*WORD_SPELLINGS, "{}_{}"], id="numbers"),
        pytest.param(WORD_LISTS, ["a_1.example", "IAB7-3"], WORD_SPELLINGS, id="words"),
        pytest.param(_lists_of(inspect.StrType), ["a_1", "b"], SPELLINGS, id="any text"),
    ],
)
def test_a_list_is_read_in_every_spelling(places, items, spellings):
    texts = [spelling.format(*items) for spelling in spellings]
    for deviant in [*texts, [items], {"0": items[0], "2": items[1]}]:
        assert _differing(places, lambda _, given=deviant: given, lambda _: items) == [], deviant


def test_a_joined_list_inside_an_array_is_split():
    assert _differing(WORD_LISTS, lambda _: ["a, b", "c"], lambda _: ["a", "b", "c"]) == []
    assert _differing(_lists_of(inspect.IntType), lambda _: ["2_6", 7], lambda _: [2, 6, 7]) == []


def test_a_list_of_objects_is_read_from_json_in_a_text():
    def clean(place):
        return _clean_value(place.kind)

    lists = _lists_of(inspect.StructType)
    assert _differing(lists, lambda place: json.dumps(clean(place)), clean) == []
    assert _differing(lists, lambda place: {"1": clean(place)[0]}, clean) == []


def test_a_seat_keeps_its_spaces_and_in_an_array_its_commas():
    decoded = decode_request(as_bytes(request(wseat="Our seat", bseat=["Shoes, Inc."])))
    assert (decoded.wseat, decoded.bseat) == (("Our seat",), ("Shoes, Inc.",))


def test_an_array_for_a_scalar_is_unwrapped():
    def clean(place):
        return _clean_value(place.kind)

    scalars = [p for p in INTEGERS + FLOATS + TEXTS + OBJECTS if p.names[-1] != "protocol"]
    assert _differing(scalars, lambda place: [clean(place)], clean) == []


@pytest.mark.parametrize(
    ("places", "nothing"),
    [
        pytest.param(PLACES, None, id="null"),
        pytest.param(NOT_GPC + FLOATS + ARRAYS, "", id="an empty string"),
        pytest.param(PLACES, [], id="an empty array"),
        pytest.param(ARRAYS, {}, id="an empty object for an array"),
    ],
)
def test_nothing_is_absent(places, nothing):
    optional = [place for place in places if place.path not in REQUIRED]
    assert _differing(optional, lambda _: nothing, lambda _: MISSING) == []


def _junk(place):
    if isinstance(place.kind, inspect.StructType) or place.names[-1] in ("assets", "durfloors"):
        return 7.5 if place.names[-1].startswith("request") else "junk"
    is_of_objects = isinstance(_bare(getattr(place.kind, "item_type", None)), inspect.StructType)
    return "junk" if is_of_objects else {"junk": 1}


def test_an_unreadable_description_is_dropped():
    described = [p for p in PLACES if not p.is_among(RESTRICTIONS) and p.path not in REQUIRED]
    described = [place for place in described if not place.names[-1].startswith("request")]
    assert _differing(described, _junk, lambda _: MISSING) == []


@pytest.mark.parametrize("path", sorted(REQUIRED, key=len))
@pytest.mark.parametrize("value", [MISSING, None, "", True, ["a", "b"], 1e30])
def test_a_request_without_readable_ids_is_malformed(path, value):
    with pytest.raises(MalformedError, match=r"^(id|imp\S*) (is missing|cannot be read)$"):
        _decoded(Place(path, None), value)


def _request_that_needs(place):
    """It gets a bid, and only through the medium, asset or deal that the place is in."""
    names, stream = place.names, {"mimes": ["video/mp4", "audio/mpeg"]}
    imp = {"banner": {"w": 300, "h": 250}}
    if names[:2] in (["imp", "video"], ["imp", "audio"]):
        imp = {"banner": None, names[1]: stream}
    elif names[:2] == ["imp", "native"]:
        asset = {"video": stream} if "video" in names else {"title": {}}
        assets = (*place.path[: place.path.index("assets")], "assets") if "assets" in names else ()
        sent = request({"banner": None})
        return _with(sent, assets or ("imp", 0, "native", "assets"), [{"required": 1} | asset])
    market = {"pmp": {"private_auction": 1, "deals": [{"id": "d1"}]}} if "deals" in names else {}
    return request(imp | market) if names[0] == "imp" else request(imp, **market)


@pytest.fixture(scope="module")
def worker(tmp_path_factory):
    clip = {key: video()[key] for key in ("w", "h", "duration", "mime", "media_url")}
    creatives = [banner(), video(101), audio(102), native(103, video=clip)]
    with Rig(tmp_path_factory.mktemp("rig"), catalog_of(creatives, ["d1"])) as rig:
        yield rig


def test_an_unreadable_restriction_means_no_bid(worker):
    restrictions = [place for place in PLACES if place.is_among(RESTRICTIONS)]
    assert {name.rpartition(".")[2] for name in RESTRICTIONS} == {p.names[-1] for p in restrictions}
    for place in restrictions:
        sent = _request_that_needs(place)
        assert worker.outcome(sent) == "bid", place.path
        junk = ["junk", 2.5] if isinstance(place.kind, inspect.IntType) else []
        for value in [_junk(place), *junk][: 1 if place.names[-1] == "gpc" else None]:
            assert worker.outcome(_with(sent, place.path, value)) != "bid", (place.path, value)


def test_an_unreadable_description_does_not_stop_a_bid(worker):
    for place in PLACES:
        needed = place.is_among(RESTRICTIONS | OFFERS | OFFERED | {"assets.title"})
        if not needed and place.path not in REQUIRED:
            sent = _with(_request_that_needs(place), place.path, _junk(place))
            assert worker.outcome(sent) == "bid", place.path


def test_unknown_members_and_values_are_tolerated(worker):
    for place in OBJECTS:
        sent = _with(_request_that_needs(place), (*place.path, "surprise"), [{"a": None}])
        assert decode_request(as_bytes(sent)).unreadable == ""
    odd = {"at": 500, "source": "text", "ext": "text", "bcat": ["APN-58"]}
    imp = {"banner": {"w": 300, "h": 250, "battr": [14014], "pos": 999}}
    assert worker.outcome(request(imp, device={"devicetype": 0}, **odd)) == "bid"


def test_clean_requests_never_enter_the_repair_path(rig, monkeypatch):
    entered, repaired = [], decoding.repaired
    monkeypatch.setattr(decoding, "repaired", lambda *a: entered.append(a) or repaired(*a))
    worker, maker = rig(varied_catalog()), RequestMaker(0)
    for _ in range(300):
        worker.answer(maker.request())
    for place in PLACES:
        _decoded(place, _clean_value(place.kind))
    assert entered == []
    worker.answer(request(test="0"))
    assert len(entered) == 1


def test_repair_changes_nothing_else():
    maker = RequestMaker(1)
    for _ in range(300):
        clean = maker.request() | {"at": 2}
        assert decode_request(as_bytes(clean | {"at": "2"})) == decode_request(as_bytes(clean))


@pytest.mark.parametrize(
    ("feature", "value", "members"),
    [
        ("country", "DE", {"device": {"geo": {"country": "de"}}}),
        ("country", "DE", {"device": {"geo": {"country": "DEU"}}}),
        ("language", "en", {"device": {"language": "EN"}}),
        ("language", "en", {"device": {"language": ["en", "fr"]}}),
        ("domain", "a.example", {"site": {"domain": "https://www.A.example:8443/x"}}),
        ("domain", "a.example", {"site": {"domain": "b.example"}, "app": {"domain": "a.example"}}),
        ("segment", 41, {"device": {"user": {"data": [{"segment": [{"id": "41"}]}]}}}),
        ("user_hour", 7, {"device": {"geo": {"country": "CAN", "utcoffset": 300}}}),
    ],
)
def test_targeting_reads_through_a_deviation(rig, feature, value, members):
    worker = rig(catalog(line_item(targeting={feature: {"include": [value]}})))
    assert worker.outcome(request(**members)) == "bid"
    for place in ({"site": {}}, {"site": None}):
        assert worker.outcome(request(**place)) in ("targeting", "day_or_hour")


def test_only_the_first_of_a_repeated_impression_id_counts(worker):
    sent = request()
    sent["imp"].append(copy.deepcopy(sent["imp"][0]))
    assert len(worker.bids(sent)) == 1
    sent["imp"][0]["bidfloor"] = 99
    assert worker.outcome(sent) == "below_floor"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_encodings_and_gzip_need_no_header(encoding, pack):
    text = json.dumps(request(id="é☃"), ensure_ascii=False, indent=1).replace("\n", "\r\n")
    assert decode_request(pack(text.encode(encoding))) == decode_request(text.encode())
