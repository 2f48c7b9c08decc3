"""The express path gives the general path's answer to every request that it takes."""

import json
import random

import pytest

from app.engine.body_batch import Bodies
from app.engine.fastpath import wiring
from app.engine.fastpath.layout import DECLINED
from app.openrtb.features import IMPRESSION_SOURCES, PATHS, VISIT_SOURCES
from bidder_core.reasons import Reason
from loadtest import traffic, workloads
from tests.app.openrtb.test_test_and_tmax import RunningClock
from tests.express import world
from tests.express.twins import Twins
from tests.support.builders import as_bytes, banner, bids_in, catalog, line_item, request

YEAR = 366 * 86_400


def test_every_feature_has_its_paths():
    assert PATHS.keys() == VISIT_SOURCES.keys() | IMPRESSION_SOURCES.keys()


@pytest.mark.parametrize("segments", [None, world.SEGMENTS], ids=["plain", "loaded segments"])
def test_requests_that_differ_in_one_field(rig, segments, is_long):
    twins = Twins(rig, world.catalog(), segments)
    count = 100_000 if is_long else 1200
    for at, (_, body) in enumerate(world.walk(bool(segments), count)):
        twins.compare(body, "other" if at % 7 == 0 else "default")
        if at % 500 == 499:
            twins.wait(20)
    assert twins.outcomes["bid"] > count / 5
    assert len(twins.outcomes) > 6


def test_each_value_of_each_field(rig):
    twins = Twins(rig, world.catalog(), world.SEGMENTS)
    for sent in world.variations():
        twins.compare(sent)
    assert twins.outcomes["bid"] > 0.8 * twins.outcomes.total()


def test_a_memo_that_is_always_full(rig, monkeypatch):
    monkeypatch.setattr(wiring, "MEMO_WORDS", 2**12)
    twins = Twins(rig, world.catalog())
    for _, body in world.walk(2, 1000):
        twins.compare(body)
    assert twins.outcomes["bid"] > 100
    assert twins.express.bidder.express._wire.reader.memo.written[0] > 6 * 2**12


def test_the_benchmarks_requests_are_all_taken_and_then_hit(rig):
    twins = Twins(rig, workloads.modelled(30, 400))
    rng = random.Random(1)
    sent = [traffic.bid_request(rng) for _ in range(100)]
    for each in sent:
        twins.compare(each)
    assert twins.outcomes["bid"] > 50
    assert not twins.outcomes["declined"]

    express = twins.express.bidder.express
    scratch, misses = twins.express.bidder.kernel.scratch, express.misses
    for each in sent:  # All that is a request's own is new, and it is no cause of a miss.
        each["id"] = each["user"]["buyeruid"] = each["imp"][0]["id"] = str(rng.random())
        each["site"]["page"] += str(rng.random())
        each["device"]["ip"], each["tmax"] = f"198.18.0.{rng.randrange(256)}", rng.randint(50, 99)
        each["imp"][0] |= {"bidfloor": 99 + rng.random(), "metric": [{"value": rng.random()}]}
        assert twins.compare(each) != "bid"
        assert scratch.offers[0]["floor_cpm"] > 99
    assert express.misses == misses


def test_the_public_samples(rig, samples):
    twins = Twins(rig, world.catalog())
    for path in samples:
        twins.compare(path.read_bytes())
    assert twins.outcomes["declined"] < len(samples) / 2


def test_an_age_moves_on_with_the_year(rig):
    twins = Twins(rig, world.catalog())
    for _ in range(2):
        assert twins.compare(request(user={"yob": 1990})) == "bid"
        twins.wait(YEAR)


def test_what_stops_all_bidding(rig):
    twins = Twins(rig, catalog(), public_url="http://bidder.example")
    assert twins.compare(request({"secure": 1})) == "insecure_notice_url"
    twins.express.clock.now += 60
    assert twins.compare(request()) == "ledger_unavailable"
    for worker in (twins.express, twins.general):
        worker.bidder.state.is_stopped = True
    assert [twins.compare(request(tmax=tmax)) for tmax in (0, 1)] == ["stopped", "too_late"]


@pytest.mark.parametrize("cpm", [1e-6, 0.000123, 0.1, 1, 9.999999, 10, 1234.5, 99_999.000001])
def test_prices(rig, cpm):
    assert rig(catalog(line_item(cpm=cpm))).bid(request())["price"] == cpm


def test_more_new_segments_than_it_will_wait_for(rig):
    named = list(range(1, 200))
    twins = Twins(rig, catalog(line_item(targeting={"segment": {"include": named}})))
    sent = request(user={"data": [{"segment": [{"id": str(n)} for n in named]}]})
    assert [twins.compare(sent) for _ in range(5)] == ["declined"] * 3 + ["bid"] * 2


def test_a_batch_of_large_responses_among_others(rig):
    worker = rig(catalog(creatives=[banner(markup="${VIEW_URL}" * 400)]))
    sent = [as_bytes(request({"bidfloor": 3 * (n % 3 == 1)}, id=str(n))) for n in range(32)]
    sent[5], sent[6], sent[31] = b"", sent[6] + b"\0", sent[31][:-1]
    answers = worker.bidder.answer_ordinary(
        Bodies.of(sent), worker.bidder.endpoints["default"], worker.clock()
    )
    for n, (reason, body) in enumerate(zip(answers.reasons, answers.bodies, strict=True)):
        if n in (5, 6, 31) or n % 3 == 1:
            assert (reason, body) == (DECLINED if n in (5, 6, 31) else Reason.BELOW_FLOOR, b"")
        else:
            response = json.loads(body)
            assert (response["id"], bids_in(response)[0]["adm"].count("/view/")) == (str(n), 400)
    assert answers.line_item_ids == [7] * worker.bidder.state.bids_in_flight == [7] * 19


def test_only_the_late_bids_of_a_batch_are_withdrawn(rig):
    worker = rig(catalog(line_item(budget={"lifetime": 1})), clock=RunningClock())
    sent = [as_bytes(request(tmax=tmax)) for tmax in (100, 500, 100, 0)]
    received_at, worker.clock.step = worker.clock.now, 0.2
    answers = worker.bidder.answer_ordinary(
        Bodies.of(sent), worker.bidder.endpoints["default"], received_at
    )
    assert answers.reasons == [Reason.TOO_LATE, Reason.BID] * 2
    assert ([bool(body) for body in answers.bodies], answers.line_item_ids) == ([0, 1] * 2, [7, 7])
    state = worker.bidder.state
    assert (state.bids_in_flight, state.accounts["held"][:, 0].tolist()) == (2, [4_000_000] * 2)


def test_hashes_of_ids_of_every_length(rig):
    """They span BLAKE2s's blocks and MurmurHash3's words."""
    twins = Twins(rig, world.catalog())
    for length in [*range(1, 135), 511, 512]:
        assert twins.compare(request(user={"id": ("Ab1-~" * 200)[:length]})) != "declined"
    assert twins.compare(request(user={"id": "a" * 513})) == "declined"


@pytest.mark.parametrize(
    "unusual",
    [
        as_bytes(request(at="1")),
        as_bytes(request(device={"user": {"id": "ann"}})),
        as_bytes(request(ext=json.loads("[" * 40 + "]" * 40))),
        as_bytes(request(badv=["a.example"] * 5000)),
        as_bytes(request(device={"ua": "a" * 40_000})),
        as_bytes(request() | {"imp": [request()["imp"][0], {"id": "2"}]}),
        b'{"site":{"domain":"a.example"},' + as_bytes(request())[1:],
    ],
    ids=["repair", "misplaced", "deep", "many values", "long key", "two impressions", "twice"],
)
def test_what_is_declined_gets_its_bid_by_the_general_path(rig, unusual):
    twins = Twins(rig, world.catalog())
    assert (twins.compare(unusual), twins.express.outcome(unusual)) == ("declined", "bid")
