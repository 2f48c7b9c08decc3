"""Protobuf requests get the bids that their JSON gets. Google's own library is the other side."""

import gzip
import json
import struct

import pytest

from app.engine.dialects.table import REQUEST_SCHEMA
from app.engine.request.layout import members_of
from app.openrtb import decoding
from app.openrtb.protobuf_decoding import ProtobufDecoder
from app.openrtb.request import Banner, BidRequest, Device, Geo, Impression, User, Video
from loadtest.protobuf import decode_request, decode_response, encode_request
from tests.app.openrtb.test_samples import fitting_catalog
from tests.reference import every_feature
from tests.reference.twins import Twins
from tests.support.builders import banner, bids_in, catalog, line_item, request
from tests.support.generated_catalog import native
from tests.support.protobuf_wire import PROTOBUF, field, varint

SMALL = encode_request(request())
IMP = field(1, b"1") + field(2, field(1, 300) + field(2, 250))


def without_native_messages(response):
    """Return the response with each native ad as a parsed `adm`, whatever its form was."""
    for bid in bids_in(response):
        if bid["mtype"] == 4:
            ad = bid.pop("adm_native", None) or json.loads(bid["adm"])
            bid["adm"] = ad.get("native", ad)
    return response


def compare(twins, sent, exchange="default"):
    """Send one worker the protobuf, and its twin the JSON of what protobuf holds."""
    body = encode_request(sent)
    outcome, response = twins.product.reply(body, exchange, PROTOBUF)
    expected, expected_response = twins.other.reply(decode_request(body), exchange)
    assert outcome == expected, sent
    if outcome == "bid":
        decoded, in_json = decode_response(response), json.loads(expected_response)
        assert without_native_messages(decoded) == without_native_messages(in_json), sent
    twins.outcomes[outcome] += 1
    return outcome


def test_generated_requests(rig, is_long):
    twins = Twins(rig, every_feature.catalog(), every_feature.SEGMENTS)
    for at, (sent, _) in enumerate(every_feature.walk(5, 20_000 if is_long else 2000)):
        compare(twins, sent, "other" if at % 7 == 0 else "default")
        if at % 500 == 499:
            twins.wait(20)
    assert twins.outcomes["bid"] > twins.outcomes.total() / 5
    assert twins.python_calls["repair"] < twins.outcomes.total() / 2


def test_each_value_of_each_field_tells_the_decision_the_same(rig):
    twins = Twins(rig, every_feature.catalog(), every_feature.SEGMENTS)
    for sent in every_feature.variations():
        if compare(twins, sent) == "bid":
            one, other = (worker.bidder.decision.scratch for worker in (twins.product, twins.other))
            count = one.impression["feature_count"][0]
            assert one.impression.tobytes() == other.impression.tobytes(), sent
            assert one.feature_values[:count].tolist() == other.feature_values[:count].tolist(), (
                sent
            )


def test_public_samples(rig, samples):
    requests = {path.stem: json.loads(path.read_bytes()) for path in samples}
    twins = Twins(rig, fitting_catalog(requests))
    for name, sent in requests.items():
        compare(twins, sent, name)
    assert twins.outcomes["bid"] >= 50


def test_every_member_with_a_protobuf_form_has_its_number():
    structs = {"BidRequest": BidRequest, "Imp": Impression, "Banner": Banner, "Video": Video}
    structs |= {"Device": Device, "Geo": Geo, "User": User}
    lacking = {
        f"{name}.{member.declared.name}"
        for name, parent in structs.items()
        for member in members_of(parent)
        if member.declared.name not in ("unreadable", *(f.name for f in REQUEST_SCHEMA[name]))
    }
    assert lacking == {"BidRequest.pmp", "Imp.badv", "Imp.bcat", "Imp.battr", "Device.user"}


@pytest.mark.parametrize("form", ["request", "request_native"])
def test_a_native_ad_is_answered_in_the_form_of_its_request(rig, form):
    layout = {"assets": [{"id": 0, "title": {"len": 90}}, {"id": 2, "img": {"type": 3}}]}
    slot = {form: json.dumps(layout) if form == "request" else layout}
    worker = rig(catalog(creatives=[native() | {"id": 100}]))
    for _ in range(2):
        body = encode_request(request({"banner": None, "native": slot}))
        (bid,) = bids_in(decode_response(worker.reply(body, content_type=PROTOBUF).body))
        ad = json.loads(bid["adm"]) if form == "request" else bid["adm_native"]
        assert [asset["id"] for asset in ad["assets"]] == [0, 2]
        assert worker.notify(ad["link"]["url"]) == "booked"


@pytest.mark.parametrize("size", [0, 15_700, 16_384, 60_000])
def test_lengths_of_every_size_are_written_in_their_shortest_form(rig, size):
    worker = rig(catalog(creatives=[banner(markup="${CACHEBUSTER}" + "x" * size)]))
    response = worker.reply(SMALL, content_type=PROTOBUF).body
    (bid,) = bids_in(decode_response(response))
    assert bid["adm"] == bid["id"] + "x" * size
    assert field(6, bid["adm"].encode()) in response


@pytest.mark.parametrize(
    ("body", "outcome"),
    [
        (field(2, IMP) + field(1, b"first") + field(1, b"r"), "bid"),
        (
            field(1, b"r")
            + field(2, field(1, b"1") + field(2, field(1, 300)) + field(2, field(2, 250))),
            "bid",
        ),
        (
            SMALL + field(13, b"a.example") + field(12, b"IAB1") + field(13, b"shoes.example"),
            "creative_blocked",
        ),
        (SMALL + field(13, b"a.example,shoes.example"), "creative_blocked"),
        (
            field(1, b"r") + field(2, IMP + field(2, field(6, 1) + field(6, b"\x02\x09"))),
            "no_creative_fits",
        ),
        (SMALL + field(4, field(8, b"com.blocked")), "targeting"),
        (SMALL + field(4, field(8, b"com.blocked")) + field(3, b""), "bid"),
        (SMALL + field(5, field(2, b"\xff\xfe")), "bid"),
        (
            SMALL
            + field(777, 5)
            + field(778, 0.5)
            + varint(779 << 3 | 5)
            + b"1234"
            + field(2**28, b"x"),
            "bid",
        ),
        (field(1, b"r") + field(2, IMP + field(8, float("nan"))), "unreadable_restriction"),
        (
            field(1, b"r") + field(2, IMP + varint(8 << 3 | 5) + struct.pack("f", 9)),
            "unreadable_restriction",
        ),
        (field(1, b"x" * 123) + field(2, IMP), "bid"),
        (field(1, b"{" * 32) + field(2, IMP) + field(13, b"a,b"), "bid"),
        (gzip.compress(SMALL, mtime=0), "bid"),
    ],
    ids=range(14),
)
def test_valid_forms_that_encoders_seldom_write(rig, body, outcome):
    item = line_item(targeting={"mobile_app_bundle": {"exclude": ["com.blocked"]}})
    worker = rig(catalog(item, creatives=[banner(attributes=[9])]))
    reply = worker.reply(body, content_type=PROTOBUF)
    assert reply.outcome == outcome
    assert outcome != "bid" or bids_in(decode_response(reply.body))[0]["price"] == 2


def nested(depth):
    heads, size = [], 0
    for _ in range(depth):
        heads.append(varint(2 << 3 | 2) + varint(size))
        size += len(heads[-1])
    return b"".join(reversed(heads))


@pytest.mark.parametrize(
    "body",
    [
        SMALL[:-1],
        SMALL + varint(5 << 3 | 2) + varint(2**31),
        SMALL + varint(5 << 3 | 2) + varint(2**64 - 1),
        SMALL + field(5, varint(2 << 3 | 2) + varint(9) + b"ab") + field(777, b"x" * 99),
        SMALL + b"\x38" + b"\xff" * 11,
        SMALL + b"\x0b" * 100_000,
        SMALL + b"\x00",
        SMALL + b"\x0e",
        field(1, b"r") + field(2, IMP + field(2, field(6, b"\x80"))),
        SMALL + field(7, 1) * 100_000 + b"\x2a\x7f",
    ],
    ids=range(10),
)
def test_false_lengths_and_groups_are_refused_without_being_decoded(rig, body):
    worker = rig(catalog())
    outcome, response = worker.reply(body, content_type=PROTOBUF)
    assert outcome == "malformed"
    assert json.loads(response)["error"].startswith("invalid protobuf: the field at byte")
    assert worker.bidder.driver.python_calls["repair"] == 0


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "id is missing"),
        (field(1, b"r"), "imp is missing"),
        (field(1, b"r") + nested(50_000), "imp[0].id is missing"),
        (field(1, b"r") + field(2, IMP) * 101, "over the limit of 100"),
        (b'\n {"id": "r"}', "imp is missing"),
    ],
    ids=range(5),
)
def test_a_request_that_cannot_be_answered_names_its_fault(rig, body, cause):
    outcome, response = rig(catalog()).reply(body, content_type=PROTOBUF)
    assert (outcome, cause in json.loads(response)["error"]) == ("malformed", True)


def test_a_valid_request_with_blank_texts_is_decoded_as_its_json_is():
    sent = {"id": " ", "imp": [{"id": "\n", "banner": {"w": 300, "h": 250}}], "at": 1}
    decoded = ProtobufDecoder(REQUEST_SCHEMA).decode(encode_request(sent))
    assert decoded == decoding.decode_request(json.dumps(sent).encode())
    assert (decoded.id, decoded.imp[0].id) == (" ", "\n")
