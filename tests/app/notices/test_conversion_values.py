"""Conversions' names and values, and the goals `roas` and `cpcv`."""

import json

import pytest

from app.ledger.redis import RedisLedger
from tests.app.notices.helpers import links
from tests.support.builders import banner, catalog, line_item, request
from tests.support.generated_catalog import video
from tests.support.processes import run_bidder

ANN = request(user={"id": "ann"})
VIDEO_SLOT = {"banner": None, "video": {"mimes": ["video/mp4"]}}
ROAS = {
    "goal": {"type": "roas", "value": 4},
    "revenue": {},
    "priors": {"conversion_value": 60},
    "models": {"conv_imp": 1},
}
ONE_IN_A_THOUSAND = [{"id": 1, "bonsai": "0.001"}]


def counted(worker, line_item_id=7):
    totals = worker.totals(line_item_id)
    return (
        totals.post_click_conversions + totals.post_view_conversions,
        totals.conversion_value_millis,
    )


@pytest.mark.parametrize("is_redis", [False, True])
def test_a_line_item_counts_the_names_that_it_lists(rig, valkey, is_redis):
    document = catalog(line_item(conversions=["Purchase", "renewal"]), exchange_rates={"EUR": 1.1})
    worker = rig(document, ledger=RedisLedger(valkey().url) if is_redis else None)
    worker.win(ANN)
    for query, result, after in (
        ({"name": "signup", "value": "5"}, "booked", (0, 0)),
        ({"value": "5"}, "booked", (0, 0)),
        ({"name": "purchase", "value": "59.90"}, "booked", (1, 59_900)),
        ({"name": " PURCHASE", "value": "59.90"}, "duplicate", (1, 59_900)),
        (
            {"name": "purchase", "order": "A", "value": "10", "currency": "eur"},
            "booked",
            (2, 70_900),
        ),
        ({"name": "renewal", "order": "A", "value": "${VALUE}"}, "booked", (3, 70_900)),
    ):
        assert (worker.convert(user="ann", **query), counted(worker)) == (result, after), query


def test_a_touch_whose_line_item_counts_the_name_gets_the_credit(rig):
    leads = line_item(8, cpm=5, conversions=["signup"], targeting={"placement": {"include": ["a"]}})
    worker = rig(catalog(line_item(conversions=["purchase"]), leads))
    worker.notify(links(worker.win(request({"tagid": "a"}, user={"id": "ann"}))).click)
    worker.win(ANN)
    for name in ("purchase", "signup"):
        assert worker.convert(user="ann", name=name, value="2") == "booked"
    assert (worker.totals(7).post_view_conversions, worker.totals(8).post_click_conversions) == (
        1,
        1,
    )


def test_a_short_order_number_is_not_taken_for_a_macro(rig):
    worker = rig(catalog())
    worker.win(ANN)
    results = [worker.convert(user="ann", order=order) for order in ("#1001", "#1002", "#1001")]
    assert results == ["booked", "booked", "duplicate"]


def test_what_cannot_be_read_is_refused_and_can_be_sent_again(rig):
    worker = rig(catalog())
    worker.win(ANN)
    for query in (
        *({"value": text} for text in ("-5", "59,90", "1e99", "inf", "12 USD", "$9.90")),
        {"value": "5", "currency": "JPY"},
        *({"name": text} for text in ("x" * 33, "a\0b")),
    ):
        assert worker.convert(user="ann", **query) == "malformed", query
    assert (worker.convert(user="ann", value="5"), counted(worker)) == ("booked", (1, 5000))


def test_roas_bids_the_learned_mean_value_over_the_goal(rig):
    worker = rig(catalog(line_item(**ROAS), custom_models=ONE_IN_A_THOUSAND))
    assert worker.win(ANN)["price"] == 15
    for order in "ab":
        worker.convert(user="ann", order=order, value="20")
    worker.wait(1)
    assert worker.bid(ANN)["price"] == pytest.approx(10, rel=1e-5)
    worker.convert(user="ann", order="mistyped", value="2000000")
    worker.wait(1)
    assert worker.bid(ANN)["price"] == pytest.approx((4 * 40 + 400) / 5 / 4, rel=1e-4)
    assert counted(worker) == (3, 2_000_040_000)
    (shown,) = worker.explain(ANN)["impressions"][0]["line_items"]
    assert (shown["roas_goal"], shown["slots"]["ev_conv"]["output"]) == pytest.approx(
        (4, 112_000), rel=1e-4
    )


@pytest.mark.parametrize(("value", "is_raised"), [("0.01", False), ("0.2", True)])
def test_an_average_return_is_steered_by_the_conversions_values(rig, value, is_raised):
    """Each impression costs 0.015 and converts, so the return is under or over the goal of 4."""
    goal, models = {"type": "roas", "value": 4, "mode": "average"}, {"ev_conv": 0, "conv_imp": 1}
    item = line_item(
        **ROAS | {"goal": goal, "models": models, "priors": {"conversion_value": 0.06}}
    )
    worker = rig(catalog(item, custom_models=[{"id": 0, "bonsai": "60"}, {"id": 1, "bonsai": "1"}]))
    for number in range(40):
        worker.win(request(user={"id": f"user-{number}"}), 15 if is_raised else None)
        worker.wait(60, step=30)
        worker.convert(user=f"user-{number}", value=value)
    assert worker.multiplier() > 1.5 if is_raised else worker.multiplier() < 0.5


def test_roas_divides_what_models_give_by_the_goal(rig):
    models = [{"id": n, "bonsai": text} for n, text in enumerate(("80000", "0.002", "0.05"))]
    item = ROAS | {"models": {"ev_conv": 0, "click_imp": 1, "conv_click": 2}}
    assert rig(catalog(line_item(**item), custom_models=models)).bid(ANN)["price"] == 2


def test_cpcv_bids_only_what_can_be_completed(rig):
    item = line_item(goal={"type": "cpcv", "value": 0.02}, revenue={}, creatives=[100, 101])
    worker = rig(catalog(item, creatives=[banner(), video(101)]))
    metric = {"metric": [{"type": "video_completion_rate", "value": 0.9}]}
    assert [worker.bid(request(VIDEO_SLOT | m))["price"] for m in ({}, metric)] == [14, 18]
    assert worker.outcome(request()) == "revenue_untracked"
    (warning,) = worker.bidder.catalog.warnings
    assert "creative 100 is not video or audio" in warning.message


def test_values_reach_the_api_and_the_report_and_outlive_a_restart(serve):
    item = line_item(**ROAS, conversions=["purchase"])
    server = serve(catalog(item, custom_models=ONE_IN_A_THOUSAND))
    server.notify(server.bid(ANN)["burl"], 10)
    for query in ("name=purchase&value=30", "name=signup&value=7"):
        assert server.http.get(f"/conversion/1?user=ann&{query}").status_code == 200
    refused = server.http.get("/conversion/1?user=ann&value=lots")
    assert (refused.status_code, "plain number" in refused.json()["error"]) == (400, True)
    expected, delivery = {"conversions": 1, "conversion_value": 30, "roas": 3000}, server.delivery()
    assert {name: delivery[name] for name in expected} == pytest.approx(expected)
    assert server.stop() == 0

    report = run_bidder("report", "--json", "--data-dir", server.data_dir)
    total, expected = json.loads(report.stdout)["total"], expected | {"other_conversions": 1}
    assert {name: total[name] for name in expected} == pytest.approx(expected)
    server.start()
    assert server.bid(ANN)["price"] == pytest.approx(50 / 4, rel=0.01)
