"""How files, restarts and stale nodes meet the API's edits."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest

from app.catalog_service import object_api, store, version_api
from app.catalog_service.file_import import SEEN_FILE
from app.catalog_service.object_api import ObjectAddress
from app.catalog_service.protocol import RefusedError, Window
from app.catalog_service.publisher import served_catalog
from app.common.atomic_files import NewerFormatError
from app.ledger.connect import OtherCurrencyError
from app.ledger.protocol import LedgerError, Retention, Revision
from app.ledger.sqlite import SqliteLedger
from tests.support.builders import banner, catalog, line_item, valued_by, write_catalog


def priced(cpm, **changes):
    return catalog(line_item(cpm=cpm, **changes))


def price(node):
    return node.item()["revenue"]["value"]


def state(node):
    return node.status["file"]["state"]


def test_only_a_change_of_meaning_is_a_version(node):
    a = node(priced(1))
    a.restart()
    a.save(catalog(dict(reversed(line_item(cpm=1.0, paused=False).items()))))
    a.service.watcher.force()
    a.poll()
    assert a.status["version"] == 1
    a.save(priced(2))
    assert (a.catalog.version, price(a), state(a)) == ("2", 2, "current")


def test_edits_outlast_a_restart_and_merge_with_a_changed_file(node):
    a = node(priced(1, budget={"daily": 5}))
    a.change(7, paused=True, budget={"daily": 6})
    a.create("line_items", line_item(8))
    a.restart()
    a.save(priced(2, budget={"daily": 5, "lifetime": 50}))
    a.restart(priced(3, budget={"daily": 5, "lifetime": 50}))
    assert (price(a), a.item()["paused"], a.item()["budget"]) == (
        3,
        True,
        {"daily": 6, "lifetime": 50},
    )
    assert (a.item(8)["id"], a.status["edited"]) == (8, 2)


def test_a_command_can_read_the_catalog_that_is_served(node):
    a = node(catalog())
    a.create("line_items", line_item(8))
    assert [item.id for item in served_catalog(a.service.store.ledger).compiled.line_items] == [
        7,
        8,
    ]
    with closing(SqliteLedger()) as empty:
        assert served_catalog(empty) is None


def test_what_the_api_deleted_stays_deleted(node):
    a = node(catalog(line_item(7), line_item(8)))
    a.call(object_api.delete, ObjectAddress("line_items", 8))
    a.restart(catalog(line_item(7, cpm=3), line_item(8)))
    assert (price(a), a.status["counts"]["line_items"]) == (3, 1)


@pytest.mark.parametrize("when", ["save", "restart"])
def test_a_conflict_is_refused_whole_until_the_file_agrees(node, caplog, when):
    a = node(priced(1, budget={"daily": 5}))
    a.change(7, budget={"daily": 6})
    getattr(a, when)(priced(2, budget={"daily": 7}))
    assert (price(a), a.item()["budget"], state(a)) == (1, {"daily": 6}, "refused")
    assert (
        "line_items/7/budget/daily: the API set it to 6.0, and the file set it to 7.0"
        in caplog.text
    )
    a.save(priced(2, budget={"daily": 6}))
    assert (price(a), a.status["edited"], state(a)) == (2, 0, "current")
    a.save(priced(2, budget={"daily": 7}))
    assert a.item()["budget"] == {"daily": 7}


@pytest.mark.parametrize(
    "file",
    [
        catalog(line_item(revenue={"type": "cpm", "value": 2, "min_margin": 0.1})),
        catalog(line_item(9)),
        catalog(line_item(), line_item(8, cpm=5)),
        catalog(line_item(creatives=[101]), creatives=[banner(101)]),
    ],
    ids=["half of a revenue", "removed", "the same new id", "a creative in use"],
)
def test_other_conflicts(node, file):
    a = node(catalog())
    a.change(7, revenue={"value": 3})
    a.create("line_items", line_item(8))
    a.save(file)
    assert (a.status["version"], state(a)) == (3, "refused")
    assert "/api/v1/catalog/reload" in a.status["file"]["problem"]


def test_the_file_wins_when_it_is_told_to(node):
    a = node(priced(1))
    a.change(7, revenue={"value": 2}, paused=True)
    a.save(priced(3))
    with pytest.raises(RefusedError, match="conflicts"):
        a.call(version_api.reload, "merge")
    a.call(version_api.reload, "overwrite")
    assert (price(a), a.item()["paused"], state(a)) == (3, True, "current")
    a.call(version_api.reload, "discard")
    assert (a.item()["paused"], a.status["edited"]) == (False, 0)


def test_a_rollback_outlasts_a_restart(node):
    a = node(priced(1))
    a.save(priced(2))
    a.call(version_api.roll_back, 1, None)
    a.restart()
    assert price(a) == 1


def test_a_stale_file_undoes_nothing_but_a_file_changed_back_does(node):
    a, b = node(priced(1)), node(priced(1), "b")
    a.save(priced(2))
    b.restart()
    c = node(priced(1), "c")
    assert [(price(n), state(n)) for n in (a, b, c)] == [(2, "current"), (2, "stale"), (2, "stale")]
    a.save(priced(3))
    b.save(priced(2))
    assert price(b) == 3
    a.restart(priced(1))
    assert [price(n) for n in (a, b, c)] == [1, 1, 1]


def test_a_change_to_a_stale_file_is_refused_until_the_fleet_has_it_too(node):
    a, b = node(priced(1)), node(priced(1), "b")
    a.save(priced(2))
    b.save(priced(1, name="Changed"))
    assert (price(b), state(b)) == (2, "refused")
    a.save(priced(1, name="Changed"))
    b.poll()
    assert (price(b), state(b)) == (1, "current")
    b.save(priced(4))
    assert price(a) == 4


def test_a_new_node_with_a_new_file_publishes_it(node):
    a = node(priced(1))
    a.change(7, paused=True)
    node(priced(2), "b")
    assert (price(a), a.item()["paused"]) == (2, True)


def test_a_node_without_a_file_follows_the_fleet_and_needs_none_of_its_files(node, tmp_path):
    (tmp_path / "a").mkdir()
    (tmp_path / "a/value.bonsai").write_text("# Long enough to be deflated. für\n" * 99 + "2.5")
    (tmp_path / "a/sites.txt").write_text("news.example")
    (tmp_path / "a/ids.yaml").write_text("domain: {news.example: 17}")
    document = valued_by("", currency="EUR", id_map="ids.yaml")
    document["custom_models"] = [{"id": 1, "file": "value.bonsai"}]
    document["line_items"][0]["targeting"] = {"domain": {"include_file": "sites.txt"}}
    node(document)
    shutil.rmtree(tmp_path / "a")
    b = node(None, "b")
    tables = b.catalog.compiled.tables
    assert (tables.models.leaves["value"], 17 in tables.targeting.cells["key"]) == ([2.5], True)
    assert (b.status["version"], state(b)) == (1, "none")
    with pytest.raises(RefusedError, match="without a catalog file"):
        b.call(version_api.reload, "discard")


def test_another_catalog_is_served_as_it_is_and_each_keeps_its_edits(node, tmp_path, caplog):
    a = node(None, is_shared=False)
    a.change(7, paused=True)
    mine = write_catalog(tmp_path / "mine", priced(1))
    a.start(mine)
    assert (a.status["counts"]["line_items"], a.item()["paused"]) == (1, False)
    assert "set aside" in caplog.text
    a.change(7, revenue={"value": 2})
    (other := tmp_path / "other.json").write_text(json.dumps(priced(3)))
    a.start(other)
    assert price(a) == 3
    a.start(mine)
    assert price(a) == 2


@pytest.mark.parametrize("is_shared", [False, True])
def test_the_example_never_replaces_a_catalog(node, is_shared):
    a = node(priced(1), is_shared=is_shared)
    a.change(7, paused=True)
    a.start(None)
    assert (a.status["version"], state(a), price(a), a.item()["paused"]) == (2, "none", 1, True)


def test_the_same_name_in_another_folder_is_the_same_catalog_if_it_shares_an_advertiser(
    node, tmp_path
):
    a = node(priced(1))
    a.change(7, paused=True)
    a.start(write_catalog(tmp_path / "release-2", priced(2)))
    assert (price(a), a.item()["paused"]) == (2, True)
    a.start(
        write_catalog(tmp_path / "hats", catalog(advertisers=[{"id": 1, "domain": "hats.example"}]))
    )
    assert a.item()["paused"] is False


@pytest.mark.parametrize("name", ["value.bonsai", "catalog.json"])
@pytest.mark.parametrize("damage", ["deleted", "", "{ if"])
def test_a_damaged_file_is_refused_until_it_is_mended(node, tmp_path, name, damage):
    (tmp_path / "a").mkdir()
    (tmp_path / "a/value.bonsai").write_text("1")
    a = node(valued_by("") | {"custom_models": [{"id": 1, "file": "value.bonsai"}]})
    text = (path := a.folder / name).read_text()
    path.unlink()
    if damage != "deleted":
        path.write_text(damage)
    a.poll()
    a.change(7, paused=True)
    assert state(a) == "refused"
    path.write_text(text)
    a.poll()
    assert (a.catalog.version, state(a)) == ("2", "current")
    (a.folder / "value.bonsai").write_text("2.5")
    a.poll()
    assert a.catalog.compiled.tables.models.leaves["value"] == [2.5]


def test_a_change_of_currency_is_refused(node, caplog):
    a = node(catalog())
    a.save(catalog(currency="EUR"))
    assert (state(a), "the ledger is kept in USD" in caplog.text) == ("refused", True)
    with pytest.raises(OtherCurrencyError):
        a.restart()


def test_a_version_that_fails_on_one_node_leaves_it_serving_the_last(node, monkeypatch):
    a, b = node(catalog()), node(None, "b")
    monkeypatch.setenv("NEW_SECRET", "sesame")
    a.save(catalog(exchanges=[{"id": "acme", "secret": {"env": "NEW_SECRET"}}]))
    monkeypatch.delenv("NEW_SECRET")
    assert (b.status["version"], b.status["serving"]) == (2, 1)
    assert "NEW_SECRET is not set" in b.service.publisher.problem
    b.call(version_api.roll_back, 1, None)
    assert (b.status["serving"], b.service.publisher.problem) == (3, None)


def test_a_node_that_is_overtaken_publishes_nothing(node):
    a, b = node(priced(1)), node(priced(1), "b")
    a.change(7, paused=True)
    with pytest.raises(store.OvertakenError):
        object_api.change(b.service, ObjectAddress("line_items", 7), {"max_bid": 1}, "changed")
    assert b.catalog.version == "1"
    write_catalog(b.folder, priced(2))
    b.service.watcher.poll()
    assert (price(a), a.item()["paused"], "max_bid" in a.item()) == (2, True, False)


def test_a_node_further_behind_than_the_history_catches_up(node, monkeypatch):
    monkeypatch.setattr(store, "Retention", lambda: Retention(versions=2))
    a, b = node(catalog(line_item(7), line_item(8))), node(None, "b")
    a.call(object_api.delete, ObjectAddress("line_items", 8))
    for cpm in (3, 4, 5):
        a.change(7, revenue={"value": cpm})
    assert (price(b), len(b.catalog.compiled.line_items)) == (5, 1)
    assert b.call(version_api.versions, Window(9, 0))["total"] == 2
    with pytest.raises(RefusedError, match="no version 2"):
        b.call(version_api.roll_back, 2, None)


def test_a_file_that_changes_while_the_ledger_is_failing_is_published_afterwards(node, tmp_path):
    a = node(priced(1))
    with closing(sqlite3.connect(tmp_path / "ledger.sqlite", isolation_level=None)) as database:
        database.execute(
            "CREATE TRIGGER full BEFORE INSERT ON revisions BEGIN SELECT"
            " raise(ABORT, 'disk is full'); END"
        )
        with pytest.raises(LedgerError, match="full"):
            a.save(priced(2))
        assert (a.catalog.version, price(a)) == ("1", 1)
        database.execute("DROP TRIGGER full")
    a.poll()
    assert (a.catalog.version, price(a)) == ("2", 2)


def test_a_damaged_version_is_an_error_of_the_ledger_and_the_last_goes_on(node):
    a = node(catalog())
    a.service.store.ledger.publish(Revision(2, "{", {}, ""), Retention())
    with pytest.raises(LedgerError, match="version 2 of the catalog is damaged"):
        a.poll()
    assert a.catalog.version == "1"


def test_newer_formats_are_refused(node):
    a = node(catalog())
    a.service.store.commit(store.VersionInfo(2, 0.0, "api", "", 0, store.FORMAT + 1), {})
    with pytest.raises(LedgerError, match="upgrade"):
        a.restart()
    (a.data_dir / SEEN_FILE).write_text('{"format": 2}')
    with pytest.raises(NewerFormatError):
        a.restart()
