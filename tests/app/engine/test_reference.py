"""The compiled path gives the plain reference's answer to every request."""

import gzip
import json
from itertools import islice

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from app.engine import new_workspace
from app.engine.lookups import SOURCE_FEATURES
from app.openrtb.decoding import decode_request
from loadtest import live, workloads
from tests.app.identity.helpers import change, erase, opt_out
from tests.reference import every_feature
from tests.reference.sources import IMPRESSION_SOURCES, REQUEST_SOURCES
from tests.reference.twins import Twins
from tests.support.builders import as_bytes, catalog, line_item, request
from tests.support.generated_requests import RequestMaker

YEAR = 366 * 86_400
IRREGULAR_SAMPLES = {
    "nexage-native-video-inline": "a native video's protocols are strings",
    "pbs-rubicon-site-and-app": "a provider's segtax is a string",
    "pbs-smartadserver-native-app": "a metric's value is over 1",
    "rtbkit-openrtb1": "it is OpenRTB 1, whose impression has no id",
    "rtbkit-video-booleans": "video.boxingallowed is a boolean",
    "smartyads-secure-string": "imp.secure is a string",
}
"""The public samples that are not valid OpenRTB, with the first fault of each."""


@pytest.fixture
def twins(rig):
    return Twins(rig, every_feature.catalog(), every_feature.SEGMENTS)


def test_the_reference_reads_every_feature():
    read = {*REQUEST_SOURCES, *IMPRESSION_SOURCES, "deal_id", "seller_member_id", "exchange"}
    assert read == {feature.name for feature in SOURCE_FEATURES}


@pytest.mark.parametrize("segments", [None, every_feature.SEGMENTS], ids=["plain", "segments"])
def test_requests_that_differ_in_one_field(rig, segments, is_long):
    twins, count = Twins(rig, every_feature.catalog(), segments), 50_000 if is_long else 1000
    for at, (_, body) in enumerate(every_feature.walk(bool(segments), count)):
        twins.compare(body, "other" if at % 7 == 0 else "default")
        if at % 500 == 499:
            twins.wait(20)
    assert twins.outcomes["bid"] > count / 5
    assert len(twins.outcomes) > 6


@pytest.mark.parametrize("sources", [None, [], ["a.example", "B.example"]])
def test_users_who_have_memberships_and_privacy_requests(rig, sources):
    document = every_feature.catalog()
    document["privacy"]["eid_sources"] = sources
    twins = Twins(rig, document, every_feature.SEGMENTS)
    for worker in (twins.product, twins.other):
        erase(worker, "bob")
        opt_out(worker, "é")
        opt_out(worker, "b.example:cy")
    twins.wait(1)
    for worker in (twins.product, twins.other):
        change(worker, "ann", 42, is_removal=True)
        change(worker, "ann", 41, value=9, days=0.001)
        change(worker, "bob", 42)
        change(worker, "a.example:di", 41)
    ids = ["", "ann", "bob", "é", "null"]
    users = [{"buyeruid": first, "id": second} for first in ids for second in ids]
    extended = every_feature.EXTENDED
    users += [{"eids": first, "ext": {"eids": second}} for first in extended for second in extended]
    for seconds in (70, 70):
        twins.wait(seconds)
        for user in users:
            twins.compare(request(user=user))
    assert twins.outcomes["bid"] > len(users)


def test_each_value_of_each_field(twins):
    for sent in every_feature.variations():
        twins.compare(sent)
    assert twins.outcomes["bid"] > 0.8 * twins.outcomes.total()


_PIECES = st.sampled_from(
    [
        *(*"aZ09 .-_:,;/@?#[]%*~=\t\n\0\x1f", "www.", "://", "US", "ios", "Apple", "iPad", "::"),
        *("İ", "ß", "\u212a", "\u00a0", "\u2003", "\u0663", "é", "e\u0301", "😀", "97201-1234"),
        *("1YYN", "null", "1.5", "e9", "shoes.example", "IAB7", "en", "1.2.3.4", "ffff"),
    ]
)


def test_any_text_in_any_field(twins, is_long):
    @settings(max_examples=20_000 if is_long else 300, suppress_health_check=list(HealthCheck))
    @given(st.lists(_PIECES, max_size=7).map("".join), st.randoms(use_true_random=True))
    def compare(text, random):
        twins.compare(every_feature.with_text_in_some_fields(random, text))

    compare()
    assert twins.outcomes["bid"] > twins.outcomes.total() / 4


def test_caches_that_are_always_full(rig, monkeypatch):
    monkeypatch.setattr(new_workspace, "FITTING_FORMATS_WORDS", 2**10)
    monkeypatch.setattr(new_workspace, "TEMPLATE_WORDS", 2**11)
    twins = Twins(rig, every_feature.catalog())
    for _, body in every_feature.walk(2, 300):
        twins.compare(body)
    maker = RequestMaker(2)
    for _ in range(300):
        twins.compare(maker.request())
    work = twins.product.bidder.driver.workspace
    assert all(c.written[0] > 4 * len(c.ring) for c in (work.fitting_formats, work.templates))


def test_live_traffic_needs_python_only_for_new_shapes_and_ads(rig):
    twins = Twins(rig, workloads.modelled(30, 400))
    for body, _ in islice(live.requests(workloads.WORKLOADS["reference"].traffic, seed=1), 600):
        twins.compare(body)
    assert twins.outcomes["bid"] > 100
    assert twins.python_calls.keys() == {"fit", "template"}
    assert twins.python_calls.total() < 100


def test_only_the_irregular_public_samples_are_repaired(twins, samples):
    repaired = set()
    for path in samples:
        before = twins.python_calls
        twins.compare(path.read_bytes())
        if (twins.python_calls - before).keys() - {"fit", "template"}:
            repaired.add(path.stem)
    assert repaired == IRREGULAR_SAMPLES.keys()


def test_the_record_holds_what_the_strict_decoder_reads(twins):
    for _, body in every_feature.walk(5, 300):
        if twins.compare(body) != "malformed" and b'"native"' not in body:
            held = repr(twins.product.bidder.driver.reader.request())
            # An absent `protocol` is 0 in the record, and an empty list in the struct.
            assert held.replace("protocol=0", "protocol=()") == repr(decode_request(body)), body


def test_an_age_moves_on_with_the_year(twins):
    for _ in range(2):
        assert twins.compare(request(user={"yob": 1990})) == "bid"
        twins.wait(YEAR)


def test_what_stops_all_bidding(rig):
    twins = Twins(rig, catalog(), public_url="http://bidder.example")
    assert twins.compare(request({"secure": 1})) == "insecure_notice_url"
    twins.product.clock.now += 60
    assert twins.compare(request()) == "ledger_unavailable"
    for worker in (twins.product, twins.other):
        worker.bidder.state.is_stopped = True
    assert [twins.compare(request(tmax=tmax)) for tmax in (0, 1)] == ["stopped", "too_late"]


def test_hundreds_of_segments(rig):
    named = list(range(1, 200))
    twins = Twins(rig, catalog(line_item(targeting={"segment": {"include": named}})))
    sent = request(user={"data": [{"segment": [{"id": str(n)} for n in named]}]})
    assert twins.compare(sent) == "bid"


def test_hashes_of_ids_of_every_length(twins):
    """They span BLAKE2s's blocks and MurmurHash3's words."""
    for length in [*range(1, 135), 511, 512, 513, 5000]:
        assert twins.compare(request(user={"id": ("Ab1-~" * 1000)[:length]})) == "bid"


@pytest.mark.parametrize(
    ("body", "is_repaired"),
    [
        pytest.param(as_bytes(request(at="1")), True, id="a number as text"),
        pytest.param(as_bytes(request()).decode().encode("utf-16"), True, id="UTF-16"),
        pytest.param(b'{"site":{"id":"a"},' + as_bytes(request())[1:], True, id="a member twice"),
        pytest.param(gzip.compress(as_bytes(request(at="1"))), True, id="irregular in gzip"),
        pytest.param(as_bytes(request({"tagid": None}, badv=None, at=None)), False, id="nulls"),
        pytest.param(as_bytes(request(badv=[None])), True, id="a null in a list"),
        pytest.param(gzip.compress(as_bytes(request())), False, id="gzip"),
        pytest.param(as_bytes(request(device={"user": {"id": "ann"}})), False, id="misplaced"),
        pytest.param(
            as_bytes(request(ext={"a": json.loads("[" * 40 + "]" * 40)})), False, id="deep"
        ),
        pytest.param(as_bytes(request(badv=["a.example"] * 5000)), False, id="many values"),
        pytest.param(as_bytes(request(device={"ua": "a" * 40_000})), False, id="a long value"),
        pytest.param(as_bytes(request(site={"domain": "é" * 300})), False, id="a long logged text"),
        pytest.param(as_bytes(request({"battr": [99] * 5000})), False, id="a large shape"),
        pytest.param(
            as_bytes(
                request() | {"imp": [request()["imp"][0] | {"id": str(n)} for n in range(64)]}
            ),
            False,
            id="many impressions",
        ),
    ],
)
def test_unusual_requests_get_their_bids(twins, body, is_repaired):
    assert twins.compare(body) == "bid"
    assert bool(twins.python_calls["repair"]) is is_repaired
