"""The catalog's versions, on every back end."""

from concurrent.futures import ThreadPoolExecutor

from app.ledger.protocol import Retention, Revision


def publish(ledger, version, keep=Retention(), undo="undo", **entries):  # noqa: B008
    return ledger.publish(Revision(version, f"note {version}", entries, undo), keep)


def test_a_new_ledger_has_no_catalog(ledger):
    assert ledger.catalog_changes(0) == (0, "", "", {})
    assert (ledger.catalog_notes(), ledger.catalog_undos(0)) == ([], {})


def test_a_reader_gets_only_what_was_written_since_its_version(connect):
    writer, reader = connect(), connect()
    assert publish(writer, 1, a="1", b="1", c="für\0")
    assert publish(writer, 2, b="2", undo="b was 1")
    assert publish(writer, 3, undo="nothing")
    assert reader.catalog_changes(0) == (3, "note 3", "", {"a": "1", "b": "2", "c": "für\0"})
    assert reader.catalog_changes(1) == (3, "note 3", "note 1", {"b": "2"})
    assert reader.catalog_changes(3) == (3, "note 3", "note 3", {})
    assert reader.catalog_changes(9) == (3, "note 3", "", {})
    assert reader.catalog_undos(1) == {2: "b was 1", 3: "nothing"}


def test_of_rivals_for_a_version_one_is_stored_whole(connect):
    ledgers = [connect() for _ in range(4)]
    with ThreadPoolExecutor(4) as pool:
        won = [*pool.map(lambda n: publish(ledgers[n], 1, a=str(n), **{f"own{n}": ""}), range(4))]
    assert (won.count(True), publish(ledgers[0], 3, a="skips one")) == (1, False)
    winner = won.index(True)
    assert ledgers[0].catalog_changes(0).entries == {"a": str(winner), f"own{winner}": ""}


def test_history_is_bounded_and_the_catalog_stays_whole(ledger):
    keep = Retention(versions=3, undo_bytes=10)
    for version in range(1, 6):
        publish(ledger, version, keep, undo="é" * (version % 2), **{f"k{version}": "x"})
    assert ledger.catalog_notes() == ["note 5", "note 4", "note 3"]
    publish(ledger, 6, keep, undo="9 letters")
    assert ledger.catalog_undos(0) == {6: "9 letters"}
    publish(ledger, 7, keep, undo="more than is allowed")
    assert ledger.catalog_notes() == ["note 7"]
    assert len(ledger.catalog_changes(0).entries) == 5
