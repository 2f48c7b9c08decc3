"""A line item whose prior is too low to win anything raises its bids, within its limits."""

import pytest

from app.cli.explain_table import print_table
from app.control.learning_boost import BUDGET_SHARE
from app.ledger.sqlite import SqliteLedger
from bidder_core.units import NANOS
from tests.app.notices.helpers import links
from tests.support.builders import banner, catalog, line_item, request
from tests.support.rig import MONDAY_NOON, Clock

PRICE_CPM, BODY = 4.0, request()
FLIGHT = {"start": "2027-01-04T12:00:00Z", "end": "2027-01-04T12:10:00Z"}


def starved(**changes):
    """It values an impression at a CPM of 1, for ten minutes."""
    settings = {"goal": {"type": "cpc", "value": 0.1}, "priors": {"click_imp": 0.01}}
    settings |= {"revenue": {}, "budget": FLIGHT | {"lifetime": 2}, "exploration": True}
    return line_item(**settings | changes)


def run(worker, seconds, click_every=0):
    """Offer two impressions a second. Return the boost after each two seconds."""
    boosts, wins = [], 0
    for _ in range(seconds // 2):
        won = [bid for _ in range(4) for bid in worker.bids(BODY) if bid["price"] >= PRICE_CPM]
        clicked = won[-wins % click_every :: click_every] if click_every else []
        wins += len(won)
        notices = [(bid["burl"], PRICE_CPM) for bid in won] + [(links(b).click, 0) for b in clicked]
        worker.notify_all(notices)
        worker.jump(2)
        boosts.append(float(worker.bidder.state.learner.boosts[0]))
    return boosts


def explained(worker):
    return worker.explain(BODY)["impressions"][0]["line_items"][0]


@pytest.mark.parametrize("revenue", [{}, {"type": "cpc", "value": 0.1}], ids=["cost_plus", "cpc"])
def test_it_bids_up_learns_its_true_rate_and_then_needs_no_boost(rig, revenue):
    worker = rig(catalog(starved(revenue=revenue, budget=FLIGHT | {"lifetime": 6})))
    boosts = run(worker, 320, click_every=10)
    assert max(boosts) >= 4
    item = explained(worker)
    assert (item["learning_boost"], item["is_learning"]) == (1, False)
    assert item["predictions"]["click_imp"] == pytest.approx(0.1, rel=0.2)


def test_explain_shows_it_and_a_rival_does_not_hide_the_raised_bid(rig, capsys):
    rivals = [line_item(n, cpm=2 + n / 100) for n in range(8, 40)]
    worker = rig(catalog(starved(max_bid=3), *rivals))
    assert worker.bid(BODY)["cid"] == "39"
    run(worker, 120)
    item = explained(worker)
    assert item["learning_boost"] == 32
    assert item["expected_value_cpm"] == pytest.approx(32)
    assert {worker.bid(BODY)["price"] for _ in range(3)} == {3}
    print_table(worker.explain(BODY))
    assert "learning boost" in capsys.readouterr().out
    worker.reload(catalog(starved(max_bid=3.5), *rivals))
    assert explained(worker)["learning_boost"] == pytest.approx(32)


def test_without_events_it_stops_at_its_share_of_the_budget(rig):
    worker = rig(catalog(starved(budget=FLIGHT | {"lifetime": 0.3})))
    assert run(worker, 400)[-1] == 1
    assert worker.totals().revenue_nanos / NANOS == pytest.approx(0.3 * BUDGET_SHARE, rel=0.15)


def test_without_events_a_large_budget_loses_only_a_few_events_worth(rig):
    worker = rig(catalog(starved(budget=FLIGHT | {"lifetime": 1000})))
    run(worker, 240)
    assert 0 < worker.totals().revenue_nanos / NANOS < 6 * 0.1


def test_a_restart_does_not_renew_the_share_of_a_daily_budget(rig, tmp_path):
    def start(now):
        document = catalog(starved(budget=FLIGHT | {"daily": 0.2}))
        return rig(document, ledger=SqliteLedger(tmp_path / "l"), clock=Clock(now))

    assert max(run(start(MONDAY_NOON), 300)) > 1
    assert max(run(start(MONDAY_NOON + 300), 200)) == 1


@pytest.mark.parametrize(
    "document",
    [
        catalog(starved(exploration=False)),
        catalog(starved(budget={})),
        catalog(starved(pacing={"strategy": "fixed", "multiplier": 1})),
        catalog(starved(), creatives=[banner(markup="<p>", click_url=None)]),
        catalog(starved(models={"click_imp": 1}), custom_models=[{"id": 1, "bonsai": "0.01"}]),
        catalog(starved(targeting={"domain": {"include": ["other.example"]}})),
    ],
    ids=["switched off", "no budget", "fixed", "no click tracker", "a model", "no traffic"],
)
def test_these_are_never_boosted(rig, document):
    assert max(run(rig(document), 60)) == 1


def test_a_line_item_without_a_budget_goes_by_its_orders_plan(rig):
    order = {"id": 50, "advertiser_id": 1, "budget": FLIGHT | {"lifetime": 2}}
    worker = rig(catalog(starved(budget={}, insertion_order_id=50), insertion_orders=[order]))
    assert max(run(worker, 100)) > 2
