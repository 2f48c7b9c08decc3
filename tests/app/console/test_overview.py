import sqlite3
from contextlib import closing

import pytest

from app.common.atomic_files import StoredFormatError
from app.console.time_series import COARSE, FILE_NAME, MEDIUM, TimeSeries, tier_of
from bidder_core.sliced_work import finish
from tests.support.builders import catalog, request

TOO_DEAR = request({"bidfloor": 50})


def test_either_worker_answers_for_both(machine):
    node = machine(catalog(), workers=2)
    bids = node.post(request(), 6) + node.post(request(), 4, worker=1)
    node.post(TOO_DEAR, 7, worker=1)
    node.post(b"{", 3)
    node.bill(bids[:5], worker=1)
    node.wait(2)
    first, second = (node.read("overview", 600, worker=worker) for worker in (0, 1))
    assert first == second
    assert (first.requests, first.bids, first.wins, first.spend) == (20, 10, 5, 0.01)
    rates = first.last_minute
    assert (rates.requests_per_second, rates.bid_rate, rates.win_rate) == (10, 0.5, 0.5)
    assert first.series["spend_per_minute"] == [0.3]
    no_bids = [(no_bid.reason, no_bid.requests, no_bid.per_second) for no_bid in first.no_bids]
    assert no_bids == [("below_floor", 7, [3.5]), ("malformed", 3, [1.5])]


def test_percentiles_are_read_within_their_buckets(machine):
    node = machine(catalog())
    for seconds in [70e-6] * 80 + [0.002] * 18 + [5.0] * 2:
        node.rigs[0].control.metrics.observe_latency(seconds)
    node.wait(2)
    rates = node.read("overview", 600).last_minute
    assert rates.latency_p50 == pytest.approx(50e-6 + 50e-6 * 50 / 80)
    assert rates.latency_p90 == pytest.approx(0.001 + 0.0015 * 10 / 18)
    assert rates.latency_p99 == 0.1


def test_an_idle_machine_has_no_rates_to_divide(machine):
    node = machine(catalog())
    assert node.read("overview", 600).last_minute is None
    node.wait(2)
    series = node.read("overview", 600).series
    assert series["requests_per_second"] == [0]
    assert series["bid_rate"] == series["win_rate"] == series["latency_p99"] == [None]


def test_a_restart_keeps_the_past_and_its_pause_lowers_no_rate(machine):
    before = machine(catalog())
    before.post(TOO_DEAR, 20)
    before.wait(2)
    before.clock.now += 30
    after = machine(catalog())
    after.post(TOO_DEAR, 20)
    after.wait(2)
    overview = after.read("overview", 600)
    assert overview.requests == 40
    assert overview.series["requests_per_second"] == [10, 10, 10]


def test_a_longer_range_reaches_further_back(machine):
    node = machine(catalog())
    for seconds in (900, 6300, 1800, 1200, 300):
        node.post(TOO_DEAR)
        node.wait(2)
        node.wait(seconds - 2)
    assert [node.read("overview", seconds).requests for seconds in (600, 3600, 86_400)] == [1, 3, 5]


def test_old_frames_thin_out_and_then_go(tmp_path):
    end = 30 * 3600
    with closing(TimeSeries(tmp_path)) as time_series:
        for at in range(0, end + 1, 30):
            finish(time_series.add("topic", at, tier_of(at - 30, at).keep_seconds, {0: b""}))
        ages = [end - frame.at for frame in time_series.since("topic", 0, 0)]
    assert ages == [
        *range(COARSE.keep_seconds, MEDIUM.keep_seconds, -900),
        *range(MEDIUM.keep_seconds, 600, -60),
        *range(600, -1, -30),
    ]


def test_a_clock_set_back_leaves_no_frame_in_the_future(tmp_path):
    with closing(TimeSeries(tmp_path)) as time_series:
        finish(time_series.add("topic", 9000, 600, {0: b"wrong"}))
        finish(time_series.add("topic", 1000, 600, {0: b"right"}))
        assert time_series.latest("topic", 0).data == b"right"


def newer(path):
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 2")


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [(newer, "newer format 2"), (lambda path: path.write_bytes(b"x" * 5000), "delete it")],
    ids=["newer", "damaged"],
)
def test_an_unusable_file_is_left_alone_and_stops_no_bid(machine, tmp_path, caplog, spoil, cause):
    spoil(tmp_path / FILE_NAME)
    spoiled = (tmp_path / FILE_NAME).read_bytes()
    node = machine(catalog())
    node.wait(2)
    assert node.post(request())
    with pytest.raises(StoredFormatError, match=cause):
        node.read("overview", 600)
    assert caplog.text.count(cause) == 1
    assert (tmp_path / FILE_NAME).read_bytes() == spoiled
