from contextlib import suppress
from operator import attrgetter

import pytest

from app.control.loop import TICK_SECONDS
from app.control.loop_health import RECOVERY_SECONDS
from tests.support.builders import catalog, request


def fail(*_):
    raise ZeroDivisionError("private detail")


def outcomes(worker, seconds):
    """Return the outcome of a request after each tick."""
    found = []
    for _ in range(round(seconds / TICK_SECONDS)):
        with suppress(ZeroDivisionError):
            worker.wait(TICK_SECONDS)
        found.append(worker.outcome(request()))
    return found


@pytest.mark.parametrize(
    ("owner", "method", "step"),
    [
        ("log_batcher", "flush", "flushing the logs"),
        ("budget_leases", "apply", "syncing with the ledger"),
        ("bidder.state", "learn_prices", "learning prices"),
        ("_planner", "plan", "steering"),
        ("_pacing_sync", "share", "sharing the pacing state"),
    ],
)
def test_a_step_that_keeps_failing_stops_bidding_until_it_works(
    rig, monkeypatch, caplog, owner, method, step
):
    worker = rig(catalog())
    bid = worker.bid(request())
    with monkeypatch.context() as patch:
        patch.setattr(attrgetter(owner)(worker.control), method, fail)
        outcomes(worker, 30 if method == "share" else 1)
        assert set(outcomes(worker, 20)) == {"ledger_unavailable"}
        reason = f"the control loop keeps failing at {step}, with ZeroDivisionError"
        assert worker.control.unready_reason() == reason
        assert worker.notify(bid["burl"], 1) == "booked"
    assert caplog.text.count("bidding is stopped") == 1
    assert outcomes(worker, 11)[-1] == "bid"
    assert worker.control.unready_reason() is None


def test_a_rare_failure_does_not_stop_bidding(rig, monkeypatch):
    worker = rig(catalog())
    for _ in range(4):
        with monkeypatch.context() as patch:
            patch.setattr(worker.control._planner, "plan", fail)
            assert outcomes(worker, TICK_SECONDS) == ["bid"]
        worker.wait(64, step=4)


def test_steering_that_fails_only_while_bidding_bids_for_one_tick_at_a_time(rig, monkeypatch):
    worker = rig(catalog())
    monkeypatch.setattr(
        worker.control._planner, "plan", lambda now: now < worker.bidder.state.bids_until and fail()
    )
    outcomes(worker, 1)
    assert outcomes(worker, 4 * RECOVERY_SECONDS).count("bid") <= 4


def test_a_notice_gets_an_answer_whatever_booking_raises(rig, monkeypatch):
    worker = rig(catalog())
    bid = worker.bid(request())
    with monkeypatch.context() as patch:
        patch.setattr(worker.ledger, "book", fail)
        assert worker.notify(bid["burl"], 1) == "unavailable"
    worker.tick()
    assert worker.totals().impression_micros == 10**6
