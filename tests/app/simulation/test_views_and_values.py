"""The simulator with an exchange that bills on views, and with the goals `cpcv` and `roas`."""

import numpy as np
import pytest

from app.simulation.scenario import Scenario
from app.simulation.scores import summarise
from app.simulation.simulated_worker import START
from tests.support.builders import catalog, line_item, write_catalog
from tests.support.generated_catalog import video
from tests.support.simulating import simulate_hours


def scores(folder, document, hours, requests, **options):
    scenario = Scenario(START, 1, requests * 24 // hours, np.ones(168), **options)
    history = simulate_hours(hours, write_catalog(folder, document), scenario)
    (item,) = summarise(history, "")["line_items"]
    return item


def test_an_exchange_that_bills_on_views_books_only_those(tmp_path):
    item = line_item(cpm=50, goal={"type": "viewable_cpm", "value": 10_000})
    exchanges = [{"id": "default", "bill_on": "view"}]
    found = scores(tmp_path, catalog(item, exchanges=exchanges), 1, 2000)
    assert found["wins"] == found["events"]
    assert found["win_rate"] == pytest.approx(0.6, abs=0.08)
    assert found["spend"] == pytest.approx(found["wins"] * 0.05)


def test_the_average_completion_costs_the_goal(tmp_path):
    item = line_item(goal={"type": "cpcv", "value": 0.005, "mode": "average"}, revenue={})
    found = scores(tmp_path, catalog(item, creatives=[video()]), 3, 8000)
    assert found["cost_per_event"] == pytest.approx(0.005, rel=0.1)


@pytest.mark.parametrize("prior", [20, 320])
def test_the_return_on_spend_nears_the_goal_from_a_wrong_prior(tmp_path, prior, is_long):
    """A click is worth 80 here, and every click converts, so a short run has enough of them."""
    if not is_long:
        pytest.skip("it needs --long")
    goal, priors = {"type": "roas", "value": 150, "mode": "average"}, {"conv_imp": 0.002}
    item = line_item(goal=goal, revenue={}, priors=priors | {"conversion_value": prior})
    options = {"conversions_per_click": 1, "conversion_delay_seconds": 300}
    found = scores(tmp_path, catalog(item), 12, 60_000, **options)
    assert found["roas"] == pytest.approx(150, rel=0.25)
