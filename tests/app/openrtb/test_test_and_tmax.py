"""`test` costs nothing, and `tmax` gets no late answer."""

import pytest

from app.ledger.records import Totals
from tests.support.builders import as_bytes, catalog, line_item, request
from tests.support.rig import Clock

USER = {"id": "user-1"}
ONE_BID_ONLY = [
    {"budget": {"lifetime": 0.002}, "pacing": {"strategy": "asap"}},
    {"frequency_cap": {"day": 1}},
]


class RunningClock(Clock):
    """It moves on by `step` seconds after each reading."""

    step = 0.0

    def __call__(self):
        self.now += self.step
        return self.now - self.step


@pytest.mark.parametrize("limit", ONE_BID_ONLY)
@pytest.mark.parametrize("flag", [1, "1", True])
def test_a_test_request_holds_and_books_nothing(rig, limit, flag):
    worker = rig(catalog(line_item(**limit)))
    for _ in range(3):
        bid = worker.bid(request(test=flag, user=USER))
        assert [worker.notify(bid[url], 2) for url in ("nurl", "burl")] == ["test", "test"]
    assert worker.totals() == Totals()
    worker.win(request(test=0, user=USER))
    assert worker.totals().media_cost_nanos == 2_000_000
    assert worker.outcome(request(user=USER)) != "bid"


@pytest.mark.parametrize(
    ("tmax", "waited_ms", "outcome"),
    [
        (100, 79, "bid"),
        (100, 81, "too_late"),
        ("100", 81, "too_late"),
        (100.5, 79, "bid"),
        (20, 0, "too_late"),
        (0, 5000, "bid"),
        ("", 5000, "bid"),
        ("soon", 0, "unreadable_restriction"),
    ],
)
def test_tmax_counts_the_wait_and_the_network(rig, tmax, waited_ms, outcome):
    worker = rig(catalog(exchanges=[{"id": "default", "network_ms": 20}]))
    body, endpoint = as_bytes(request(tmax=tmax)), worker.bidder.endpoints["default"]
    answer = worker.bidder.answer(body, endpoint, worker.clock() - waited_ms / 1000)
    assert (answer.reason.label, bool(answer.body)) == (outcome, outcome == "bid")


@pytest.mark.parametrize("limit", ONE_BID_ONLY)
def test_a_bid_that_turns_out_late_gives_its_holds_back(rig, limit):
    worker = rig(catalog(line_item(**limit)), clock=RunningClock())
    body, endpoint = as_bytes(request(tmax=100, user=USER)), worker.bidder.endpoints["default"]
    decided = []
    received_at, worker.clock.step = worker.clock.now, 0.2
    answer = worker.bidder.answer(body, endpoint, received_at, lambda t: decided.append(t.reason))
    worker.clock.step = 0

    assert [reason.label for reason in decided] == ["bid"]
    assert (answer.reason.label, answer.body) == ("too_late", b"")
    assert worker.bidder.state.bids_in_flight == 0
    assert worker.outcome(body) == "bid"
    assert worker.outcome(body) in ("budget_held", "frequency_cap")
