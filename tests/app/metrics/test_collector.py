from collections import defaultdict
from itertools import chain, islice

import pytest
from prometheus_client.parser import text_string_to_metric_families

from app.control.pacing_gauges import Gauges
from app.metrics import definitions
from app.metrics.collector import Exposition
from app.metrics.shared_counters import Recorder, SharedCounters
from tests.support.builders import catalog, line_item, request


def parsed(pieces):
    samples = [
        ((sample.name.removeprefix("bidder_"), *sample.labels.values()), sample.value)
        for family in text_string_to_metric_families(b"".join(pieces).decode())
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
    found = parsed(Exposition(worker_counters).render({}, lambda: 100))
    assert found["spend_total", "7"] == found["request_duration_seconds_sum",] == 0.1 + 1e-9
    assert ("wins_total", "7") not in found
    assert found["requests_total", 'a"\\b', "bid"] == 1
    assert found["control_loop_age_seconds",] == 10
    buckets = [found["request_duration_seconds_bucket", le] for le in ("2.5e-05", "0.05", "+Inf")]
    assert buckets == [1, 1, 2]


def test_scrapes_overlap_while_series_appear():
    counters = SharedCounters()
    recorder, exposition = Recorder(counters), Exposition([counters])
    scrapes = []
    for number in range(3000):
        recorder.add((definitions.BIDS, number), number)
        if number % 600 == 0:
            scrapes.append((number, exposition.render({}, lambda: 0), []))
        for _, scrape, pieces in scrapes if number % 100 == 0 else ():
            pieces += islice(scrape, 1)
    scrapes.append((2999, exposition.render({}, lambda: 0), []))
    for started_at, scrape, pieces in reversed(scrapes):
        bids = by_owner(parsed([*pieces, *scrape]), "bids_total")
        assert len(bids) > started_at
        assert bids == {number: number for number in range(len(bids))}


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
    worker, exposition = rig(document), Exposition([])
    gauges = Gauges(worker.control, exposition)

    def of(metric):
        readings = defaultdict(list)
        pieces = chain(gauges.read(readings), exposition.render(readings, worker.clock))
        return by_owner(parsed(pieces), metric)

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
    assert worker.control.budget_leases.kept_back.any()
    assert of("budget") == of("budget_left") == {13: 3}
