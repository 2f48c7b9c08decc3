import pickle

import pytest

from app.control import reloading
from app.engine.plan import prepare_plan
from tests.support.builders import catalog, line_item, write_catalog


def document(budget, advertiser_budget, **changes):
    item = line_item(budget=budget, models={"bid_modifier": 1}, timezone="Asia/Tokyo", **changes)
    advertisers = [{"id": 1, "domain": "shoes.example", "budget": advertiser_budget}]
    return catalog(item, advertisers=advertisers, custom_models=[{"id": 1, "file": "m.bonsai"}])


@pytest.fixture
def watcher(tmp_path):
    (tmp_path / "m.bonsai").write_text("1.5")
    return reloading.Watcher(write_catalog(tmp_path, document({"daily": 5}, {})))


def test_an_edit_of_budgets_gives_the_plan_that_a_full_compile_would(watcher, tmp_path):
    models = watcher.plan.compiled.tables.models
    flight = {"lifetime": 9, "start": "2027-01-01", "end": "2027-02-01"}
    path = write_catalog(tmp_path, document(flight, {"daily_impressions": 3}))
    quick, full = pickle.loads(watcher.poll()[8:]), prepare_plan(path)
    assert watcher.plan.compiled.tables.models is models
    assert (quick.version, quick.advertisers) == (full.version, full.advertisers)
    assert quick.compiled.line_items == full.compiled.line_items
    for name in ("start", "end"):
        assert quick.compiled.tables.line_items[name] == full.compiled.tables.line_items[name]


def test_any_other_change_is_compiled_even_beside_a_refused_budget(watcher, tmp_path):
    (tmp_path / "m.bonsai").write_text("2.25")
    write_catalog(tmp_path, document({"daily": -1}, {}))
    assert pickle.loads(watcher.poll()[8:]) is None
    write_catalog(tmp_path, document({"daily": 6}, {}))
    watcher.poll()
    assert watcher.plan.compiled.tables.models.leaves["value"] == [2.25]
    write_catalog(tmp_path, document({"daily": 6}, {}, max_bid=1))
    watcher.poll()
    assert watcher.plan.compiled.tables.line_items["max_bid_cpm"] == [1]


def test_named_files_are_still_watched_after_the_short_cut(watcher, tmp_path):
    write_catalog(tmp_path, document({"daily": 6}, {}))
    watcher.poll()
    (tmp_path / "m.bonsai").write_text("2.25")
    assert watcher.poll()
    assert watcher.plan.compiled.tables.models.leaves["value"] == [2.25]
