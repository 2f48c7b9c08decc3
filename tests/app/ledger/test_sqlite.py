import json
import sqlite3
from contextlib import closing

import pytest

from app.ledger import sqlite_schema
from app.ledger.connect import claim_currency, open_ledger
from app.ledger.protocol import LedgerError
from app.ledger.records import LIFETIME
from app.ledger.sqlite import SqliteLedger
from tests.app.ledger.entries import ITEM, NOW, booking, whole_journal
from tests.support.processes import run_bidder


@pytest.fixture
def path(tmp_path):
    with closing(open_ledger(None, tmp_path)) as ledger:
        ledger.book([booking("a", touch_seconds=60), booking("b")])
    return tmp_path / "ledger.sqlite"


def execute(path, statement):
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        return connection.execute(statement).fetchall()


def test_only_its_owner_can_read_it(path):
    assert path.stat().st_mode & 0o077 == 0


def test_a_migration_keeps_what_is_stored(path, monkeypatch):
    steps = [*sqlite_schema.MIGRATIONS, "ALTER TABLE journal ADD COLUMN note TEXT"]
    monkeypatch.setattr(sqlite_schema, "MIGRATIONS", steps)
    with closing(SqliteLedger(path)) as ledger:
        assert ledger.book([booking("a"), booking("c")]) == [False, True]
        assert ledger.totals(ITEM, LIFETIME).revenue_nanos == 30
    assert execute(path, "PRAGMA user_version") == [(len(steps),)]


def test_a_migration_that_fails_changes_nothing(path, monkeypatch):
    steps = [*sqlite_schema.MIGRATIONS, "DELETE FROM totals; SELECT * FROM nowhere"]
    monkeypatch.setattr(sqlite_schema, "MIGRATIONS", steps)
    with pytest.raises(LedgerError, match="nowhere"):
        SqliteLedger(path)
    assert execute(path, "SELECT count(*) FROM totals") == [(4,)]


def test_a_newer_format_is_refused(path):
    execute(path, "PRAGMA user_version = 99")
    with pytest.raises(LedgerError, match=r"format 99.*upgrade"):
        SqliteLedger(path)


def test_another_file_is_not_taken_for_a_ledger(tmp_path):
    execute(tmp_path / "other", "CREATE TABLE mine (x)")
    (tmp_path / "text").write_text("not a database" * 100)
    for name, cause in (("other", "not a bidder's ledger"), ("text", "not a database")):
        with pytest.raises(LedgerError, match=cause):
            SqliteLedger(tmp_path / name)


def test_a_ledger_keeps_its_currency(path):
    with closing(SqliteLedger(path)) as ledger:
        claim_currency(ledger, "USD")
        with pytest.raises(LedgerError, match=r"kept in USD.*in EUR"):
            claim_currency(ledger, "EUR")


def test_growth_is_bounded(path):
    with closing(SqliteLedger(path)) as ledger:
        sizes = []
        for hour in range(1, 13):
            now = NOW + 3600 * hour
            ledger.book(
                [
                    booking(f"{hour:02}-{n}", touch_seconds=60, user=n, booked_at=now)
                    for n in range(500)
                ]
            )
            while ledger.prune(now - 7200, now):
                pass
            sizes.append(execute(path, "PRAGMA page_count")[0][0])
    assert sizes[-1] <= sizes[4] * 1.1


def test_the_audit_command_finds_a_total_that_was_changed(path):
    assert run_bidder("audit", "--data-dir", path.parent).returncode == 0
    execute(path, "UPDATE totals SET revenue_nanos = 21 WHERE day = 0 AND account = 'line_item:7'")
    result = run_bidder("audit", "--data-dir", path.parent, "--json")
    assert result.returncode == 1
    assert json.loads(result.stdout)["differences"] == [
        {
            "account": "line_item:7",
            "day": "lifetime",
            "counter": "revenue_nanos",
            "in_totals": 21,
            "in_journal": 20,
        }
    ]


def test_a_backup_restores_and_its_journal_is_followed(path, tmp_path):
    with closing(SqliteLedger(path)) as live:
        assert run_bidder("backup", tmp_path / "copy", "--data-dir", tmp_path).returncode == 0
        live.book([booking("after")])
        _, cursor = whole_journal(live)
    assert (
        "exists already" in run_bidder("backup", tmp_path / "copy", "--data-dir", tmp_path).stderr
    )
    (tmp_path / "copy").replace(path)
    with closing(SqliteLedger(path)) as restored:
        assert restored.totals(ITEM, LIFETIME).revenue_nanos == 20
        _, cursor = whole_journal(restored, cursor)
        assert restored.book([booking("a"), booking("new")]) == [False, True]
        assert [event.key for event in whole_journal(restored, cursor)[0]] == ["new"]


def test_a_command_does_not_make_up_a_ledger(tmp_path):
    result = run_bidder("audit", "--data-dir", tmp_path)
    assert (result.returncode, list(tmp_path.iterdir())) == (1, [])
    assert "there is no ledger" in result.stderr
