import os
from itertools import chain

import pytest
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from app.control.pacing_gauges import Gauges
from app.metrics import definitions
from app.metrics.collector import ServerCollector
from app.metrics.shared_counters import Recorder, SharedCounters
from tests.support.builders import catalog, line_item, request


def collected(worker_counters, readings=(), now=0):
    text = generate_latest(ServerCollector(worker_counters, readings, now)).decode()
    samples = [
        ((sample.name.removeprefix("bidder_"), *sample.labels.values()), sample.value)
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    ]
    assert len(dict(samples)) == len(samples)
    return dict(samples)


def by_owner(samples, metric):
    return {int(key[1]): value for key, value in samples.items() if key[0] == metric}


def test_workers_are_summed_but_ages_give_the_oldest():
    worker_counters = [SharedCounters(), SharedCounters()]
    first, second = map(Recorder, worker_counters)
    for recorder, amount in ((first, 0.1), (second, 1e-9)):
        recorder.add((definitions.SPEND, 7), amount)
        recorder.observe_latency(amount)
    second.add((definitions.REQUESTS, 'a"\\b', "bid"))
    first.set((definitions.LOOP_AGE,), 90)
    second.set((definitions.LOOP_AGE,), 99)
    found = collected(worker_counters, now=100)
    assert found["spend_total", "7"] == found["request_duration_seconds_sum",] == 0.1 + 1e-9
    assert ("wins_total", "7") not in found
    assert found["requests_total", 'a"\\b', "bid"] == 1
    assert found["control_loop_age_seconds",] == 10
    buckets = [found["request_duration_seconds_bucket", le] for le in ("2.5e-05", "0.05", "+Inf")]
    assert buckets == [1, 1, 2]


def test_a_replacement_keeps_a_dead_workers_counters_but_not_its_gauges_or_processes():
    counters = SharedCounters()
    recorder = Recorder(counters)
    recorder.add((definitions.BIDS, 7), 3)
    recorder.set((definitions.IN_FLIGHT,), 2)
    recorder.watch_process("log_writer", os.getpid())
    assert collected([counters])["process_open_fds", "log_writer", "0"] > 2
    Recorder(SharedCounters(counters.descriptor)).add((definitions.BIDS, 7))
    found = collected([counters])
    assert (found["bids_total", "7"], found["bids_in_flight",]) == (4, 0)
    assert not [key for key in found if key[0].startswith("process_")]


def test_budgets_and_plans(rig):
    even = {"pacing": {"schedule": "even"}}
    document = catalog(
        line_item(7, 100, budget={"daily": 1000, "lifetime": 5000}, **even),
        line_item(8, budget={"daily_impressions": 1000}, **even),
        line_item(9, budget={"daily": 10}, pacing={"strategy": "asap"}),
        line_item(10, budget={"daily": 10}, paused=True),
        line_item(11, budget={"daily": 10, "start": "2027-01-04T20:00:00Z"}),
        line_item(12),
    )
    document["advertisers"][0]["budget"] = {"daily": 2000}
    worker = rig(document)
    gauges = Gauges(worker.control)

    def of(metric):
        return by_owner(collected([], chain.from_iterable(gauges.read())), metric)

    assert worker.win(request())["cid"] == "7"
    worker.jump(3 * 3600)  # A quarter of the time from noon to midnight.
    assert of("budget") == {7: 1000, 9: 10, 10: 10, 11: 10}
    assert of("budget_left")[7] == pytest.approx(999.9)
    assert of("advertiser_budget") == {1: 2000}
    assert of("advertiser_budget_left") == {1: pytest.approx(1999.9)}
    assert of("plan_budget") == {7: 1000}
    assert of("plan_due_ratio") == {7: pytest.approx(0.25), 8: pytest.approx(0.25)}
    assert of("plan_delivered_ratio") == {7: pytest.approx(1e-4), 8: 0}
    assert of("wins_total") == dict.fromkeys(range(7, 13), 0)

    # Expected revenue is kept back for a click that has not come, but nothing is spent yet.
    by_click = {"goal": {"type": "cpc", "value": 9}, "revenue": {"type": "cpc", "value": 5}}
    worker.reload(catalog(line_item(13, budget={"daily": 3}, **by_click)))
    worker.win(request())
    worker.wait(1)
    assert worker.bidder.state.accounts["reserve"].any()
    assert of("budget") == of("budget_left") == {13: 3}


def test_overspend_exposure_and_late_bills(rig):
    def budgeted(daily):
        document = catalog(line_item(budget={"daily": daily}, pacing={"strategy": "asap"}))
        document["advertisers"][0]["budget"] = {"daily": 2 * daily}
        return document

    worker = rig(budgeted(1))
    gauges = Gauges(worker.control)

    def of(metric):
        return by_owner(collected([], chain.from_iterable(gauges.read())), metric)

    assert of("billing_delay_seconds") == {}
    billed = [worker.bid(request()) for _ in range(5)]
    worker.wait(40.5)
    worker.notify_all([(bid["burl"], 2) for bid in billed])
    worker.wait(1)
    worker.notify_all([(worker.bid(request())["nurl"], 2) for _ in range(3)])
    worker.reload(budgeted(0.004))
    worker.wait(70)
    assert (of("overspend"), of("advertiser_overspend")) == ({7: 0.006}, {1: 0.002})
    assert (of("exposure"), of("advertiser_exposure")) == ({7: 0.006}, {1: 0.006})
    assert (of("unbilled_wins"), of("overdue_wins")) == ({7: 0.006}, {7: 3})
    assert of("billing_delay_seconds") == {7: 40}
