"""Goals, strategies and model kinds are each declared once, and an omission fails at import."""

import importlib
import re
import sys
from enum import IntEnum
from pathlib import Path
from types import ModuleType

import pytest

import app
from app.catalog.runtime_settings import PacingSettings
from app.catalog.schema.line_items import Pacing
from app.logs.schema import TABLES
from bidder_core.decision.goals import GOALS_BY_NAME
from bidder_core.models.tables import ModelSlot
from bidder_core.pacing.state import PACER
from bidder_core.pacing.strategies.dispatch import STRATEGIES_BY_NAME
from bidder_core.pacing.strategy import Strategy
from tests.bidder_core.pacing.market import Market, paced
from tests.support.builders import catalog, line_item, request
from tests.support.generated_catalog import video


def _import_edited(name, old, new, monkeypatch):
    source = Path(importlib.import_module(name).__file__).read_text()
    monkeypatch.setitem(sys.modules, name, module := ModuleType(name))
    exec(source.replace(old, new, 1), vars(module))


@pytest.mark.parametrize(
    ("module", "member"),
    [("bidder_core.decision.goals", "CPA"), ("bidder_core.models.kinds", "LOGIT")],
)
def test_a_goal_or_model_kind_without_an_entry_fails_at_import(module, member, monkeypatch):
    line = f"    {member} = auto()\n"
    with pytest.raises(TypeError, match="NEW has no entry"):
        _import_edited(module, line, f"{line}    NEW = auto()\n", monkeypatch)


def test_a_strategy_without_an_entry_fails_at_import(monkeypatch):
    more = IntEnum("Strategy", [*Strategy.__members__, "NEW"], start=0)
    monkeypatch.setattr("bidder_core.pacing.strategy.Strategy", more)
    with pytest.raises(TypeError, match="NEW has no entry"):
        _import_edited("bidder_core.pacing.strategies.dispatch", "", "", monkeypatch)


@pytest.mark.parametrize("name", GOALS_BY_NAME)
def test_a_goal_bids_its_value_times_the_rate_of_its_event(rig, name):
    goal = GOALS_BY_NAME[name]
    assert {goal.value_slot, goal.rate_slot} <= {None, *(slot.name.lower() for slot in ModelSlot)}
    assert goal.event.rate_column in {column.name for column in TABLES["available"]}
    if goal.prediction is not None:
        priors = {goal.prediction.name.lower(): 0.25, "conversion_value": 3}
        item = line_item(goal={"type": name, "value": 0.04}, revenue={}, priors=priors)
        slot = {"banner": None, "video": {"mimes": ["video/mp4"]}}
        price = rig(catalog(item, creatives=[video()])).bid(request(slot))["price"]
        worth = 3 / 0.04 if goal.counts_value else 0.04 / goal.events_per_value
        assert price == pytest.approx(worth * 0.25 * 1000)


@pytest.mark.parametrize("name", STRATEGIES_BY_NAME)
def test_a_strategy_with_a_controller_holds_spend_back_and_one_without_does_not(rig, name):
    strategy = STRATEGIES_BY_NAME[name]
    for key in strategy.settings:
        assert key in Pacing.model_fields.keys() & PacingSettings._fields & PACER.fields.keys()
    worker = rig(paced({"daily": 5}, name, pacing={"multiplier": 1} if name == "fixed" else {}))
    Market(worker).run(100, 5)
    pacers = worker.bidder.state.pacers
    assert pacers["is_paced"].any() == strategy.is_paced
    assert pacers["is_ranked"].any() <= strategy.picks_auctions
    assert (worker.totals().revenue_nanos < 0.1e9) == strategy.is_paced


def test_no_file_of_the_application_lists_them_again():
    """These names mean nothing else, so a file that quotes one is keeping a list of its own."""
    names = re.compile(r"""["'](cpa|throttle|surplus|roi|smooth|logit)["']""")
    files = Path(app.__file__).parent.rglob("*.py")
    assert [path.name for path in files if names.search(path.read_text())] == []
