"""Every frequency and recency feature, over one history in which the counters all differ."""

import math

import pytest

from tests.bidder_core.frequency.helpers import instant, seen_by
from tests.support.builders import banner, catalog, line_item, request
from tests.support.rig import Clock, Rig

NOW = instant("2027-01-13T12:40:59Z")
"""A Wednesday."""
HISTORY = [
    # When, and through which line item. 7 and 8 share creative 100; 9 has creative 101.
    ("2026-12-31T23:59:59Z", 7),
    ("2027-01-01T00:00:00Z", 7),
    ("2027-01-10T00:00:00Z", 7),
    ("2027-01-13T11:59:59Z", 7),
    ("2027-01-13T12:00:00Z", 7),
    *[("2027-01-13T12:10:00Z", 8)] * 5,
    *[("2027-01-13T12:20:00Z", 9)] * 5,
]
COUNTERS = [f"{window}_frequency" for window in ("hour", "day", "week", "month", "lifetime")]
COUNTS = {
    # The counters in that order, and the recency.
    ("line_item", 7): (1, 2, 3, 4, 5, 40),
    ("campaign", 7): (1, 2, 3, 4, 5, 40),
    ("creative", 100): (6, 7, 8, 9, 10, 30),
    ("advertiser", 1): (11, 12, 13, 14, 15, 20),
}
FEATURES = {
    "advertiser_day_freq": 12,
    "advertiser_life_freq": 15,
    "line_item[8].day_frequency": 5,
    "creative[101].recency": 20,
    **{f"{owner}[{n}].frequency": counts[4] for (owner, n), counts in COUNTS.items()},
    **{
        name: count
        for (owner, n), counts in COUNTS.items()
        for counter, count in zip([*COUNTERS, "recency"], counts, strict=True)
        for name in (f"{owner}[{n}].{counter}", f"{owner}.{counter}", f"{owner}_{counter}")
    },
}
ANN, STRANGERS = seen_by("ann"), (seen_by("bob"), request())


def with_model(model):
    """The placement picks the line item. 7 takes any other, and bids the model's output."""
    valued = line_item(goal={"type": "custom"}, revenue={}, models={"expected_value": 1})
    others = [
        line_item(n, cpm=500, creatives=[creative], targeting={"placement": {"include": [str(n)]}})
        for n, creative in ((8, 100), (9, 101))
    ]
    source = {"bonsai" if isinstance(model, str) else "logit": model}
    creatives = [banner(100), banner(101)]
    return catalog(valued, *others, creatives=creatives, custom_models=[{"id": 1, **source}])


@pytest.fixture(scope="module")
def worker(tmp_path_factory):
    clock = Clock(instant(HISTORY[0][0]) - 1)
    with Rig(tmp_path_factory.mktemp("features"), with_model("1"), clock=clock) as made:
        for time, item in HISTORY:
            made.jump(instant(time) - clock.now)
            assert made.win(seen_by("ann", imp={"tagid": str(item)}))["cid"] == str(item)
        made.jump(NOW - clock.now)
        yield made


@pytest.mark.parametrize("feature", FEATURES)
def test_in_a_tree(worker, feature):
    worker.reload(with_model(f"value: compute({feature}, 1, 0.5, _, _)"))
    assert worker.bid(ANN)["price"] == FEATURES[feature] + 0.5
    for body in STRANGERS:
        if feature.endswith("recency"):
            assert worker.outcome(body) == "model_no_bid"
        else:
            assert worker.bid(body)["price"] == 0.5


@pytest.mark.parametrize(
    ("condition", "of_ann", "of_a_stranger"),
    [
        ("line_item[7].recency", True, False),
        ("line_item[7].recency absent", False, True),
        ("line_item[7].recency < 41", True, False),
        ("line_item[7].recency != 5", True, False),
        ("not line_item[7].recency < 30", True, True),
        ("advertiser_recency = -1", False, True),
        ("line_item[7].day_frequency present", True, True),
        ("advertiser[1].day_frequency range (12, 12)", True, False),
    ],
)
def test_recency_can_be_missing_and_frequency_cannot(worker, condition, of_ann, of_a_stranger):
    worker.reload(with_model(f"if {condition}:\n\t2\nelse:\n\t1"))
    outcomes = [worker.bid(body)["price"] == 2 for body in (ANN, *STRANGERS)]
    assert outcomes == [of_ann, of_a_stranger, of_a_stranger]


@pytest.mark.parametrize(("owner", "object_id"), COUNTS)
@pytest.mark.parametrize(
    ("keyword", "at", "unseen"),
    [("frequency_daily", 1, 0), ("frequency_life", 4, 0), ("recency", 5, 9)],
)
def test_in_a_logit_model(worker, owner, object_id, keyword, at, unseen):
    descriptor = {"type": "frequency_recency_descriptor", "feature_keyword": keyword}
    descriptor |= {"object_type": owner, "object_id": object_id, "default_value": 9}
    predictor = {"type": "scalar", "coefficient": -0.1, "feature_descriptor": descriptor}
    worker.reload(with_model({"beta0": 1, "scale": 10, "predictors": [predictor]}))
    for body, value in ((ANN, COUNTS[owner, object_id][at]), (STRANGERS[0], unseen)):
        expected = 10 / (1 + math.exp(0.1 * value - 1))
        assert worker.bid(body)["price"] == pytest.approx(expected, abs=1e-6)


def test_a_recency_of_zero_is_present_and_a_bid_in_flight_is_no_impression(rig):
    worker = rig(with_model("if line_item[7].recency:\n\t2\nelse:\n\t1"))
    assert worker.bid(ANN)["price"] == 1
    assert [worker.win(ANN)["price"] for _ in range(2)] == [1, 2]


def test_a_window_is_in_the_time_zone_of_the_object_that_is_counted(rig):
    document = with_model("value: compute(line_item[8].day_frequency, 1, 1, _, _)")
    document["line_items"][1]["timezone"] = "Asia/Tokyo"
    worker = rig(document, clock=Clock(instant("2027-01-04T23:59:58+09:00")))
    worker.win(seen_by("ann", imp={"tagid": "8"}))
    assert worker.bid(ANN)["price"] == 2
    worker.jump(2)
    assert worker.bid(ANN)["price"] == 1
