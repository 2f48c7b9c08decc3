"""Shedding, on a virtual clock on which a bid takes 50 microseconds."""

import json
from collections import Counter

import pytest

from app.engine.body_batch import Bodies
from app.http.bid_responses import Caller, Replies
from app.http.load_shedding import LoadShedder, batches_of
from tests.support.builders import as_bytes, catalog, request

BODY = as_bytes(request())
BID_SECONDS = 50e-6
EXCHANGES = [{"id": "default"}, {"id": "polite", "no_bid_status": 200}]


def stalling(worker, seconds_for):
    answer_batch = worker.bidder.answer_batch

    def slowly(bodies, *rest, **named):
        worker.clock.now += seconds_for(bodies.count)
        return answer_batch(bodies, *rest, **named)

    worker.bidder.answer_batch = slowly


@pytest.fixture
def one_pass(rig):
    """`one_pass(default=3)` reads so many requests from each exchange, and returns the replies."""
    worker = rig(catalog(exchanges=EXCHANGES))
    stalling(worker, lambda count: BID_SECONDS * count)
    shedder = LoadShedder(Replies(worker.control), worker.clock)

    def read(after=0.0, waited=0.0, **counts):
        worker.clock.now += after
        replies = {name: [] for name in counts}
        queues = {Caller.of(name, [], b""): ([BODY] * n, [name] * n) for name, n in counts.items()}
        shedder.begin(worker.clock() - waited)
        for caller, bodies, _ in batches_of(queues):
            replies[caller.name] += map(shedder.answer(caller, bodies).reply, range(bodies.count))
        return replies

    return read


def bids(replies):
    outcomes = Counter(dict(head.headers).get(b"x-no-bid-reason") for head, _ in replies)
    assert outcomes.keys() <= {None, b"overloaded"}
    return outcomes[None]


def test_two_bursts_are_answered_in_full_and_a_lasting_one_is_cut_to_five_milliseconds(one_pass):
    sent = [400, 400, 400, *[90] * 18, 400, 400, 2000]
    answered = [bids(one_pass(default=count)["default"]) for count in sent]
    assert answered == [400, 400, 128, *[90] * 18, 400, 400, 128]


def test_a_small_exchange_is_not_starved_by_a_large_one(one_pass):
    replies = one_pass(default=5000, polite=200)
    assert (len(replies["default"]), bids(replies["polite"])) == (5000, 200)


def test_a_shed_request_gets_the_no_bid_that_its_exchange_asks_for(one_pass):
    head, body = one_pass(polite=600)["polite"][-1]
    assert (head.status, json.loads(body)) == (200, {"id": "r1", "seatbid": []})
    assert (b"x-no-bid-reason", b"overloaded") in head.headers


def test_two_large_exchanges_share_the_time_whichever_comes_first(one_pass):
    replies = one_pass(default=5000, polite=5000)
    assert 256 <= bids(replies["polite"]) <= bids(replies["default"]) <= 512


def test_bidding_gives_way_when_the_rest_of_the_work_fills_a_pass_and_comes_back_at_once(one_pass):
    for _ in range(2):
        one_pass(default=2000)
    pauses = 0.004, 0.009, 0.02, 0.04, 0
    assert [bids(one_pass(pause, default=2000)["default"]) for pause in pauses] == [
        128,
        64,
        32,
        32,
        128,
    ]
    assert bids(one_pass(0.1, default=400)["default"]) == 400


def test_shedding_ends_when_requests_come_in_clumps_with_rests_between(one_pass):
    for _ in range(4):
        one_pass(default=2000)
    assert [bids(one_pass(0.02, default=90)["default"]) for _ in range(10)][4:] == [90] * 6


def test_a_request_that_waited_in_uvicorn_does_not_end_the_shedding(one_pass):
    for _ in range(3):
        one_pass(default=2000)
    one_pass(waited=0.01, default=1)
    assert bids(one_pass(default=2000)["default"]) == 128


@pytest.mark.parametrize(("more", "answered"), [(1, 1), (31, 31), (32, 0)])
def test_a_few_requests_are_not_shed_when_the_machine_stalls_in_the_first(rig, more, answered):
    worker = rig(catalog())
    stalling(worker, lambda _: 0.2)
    shedder, caller = (
        LoadShedder(Replies(worker.control), worker.clock),
        Caller.of("default", [], b""),
    )
    shedder.begin(worker.clock())
    assert bids([shedder.answer(caller, Bodies.of([BODY])).reply(0)]) == 1
    assert (
        bids(map(shedder.answer(caller, Bodies.of([BODY] * more)).reply, range(more))) == answered
    )
