"""Format 1 of a node's record and of the documents on losses, read from a stored sample.

In the sample, a loss of two impressions was accepted. Three more were then bought, and a backup
from before them was restored. Never edit it: a new format gets a sample of its own.
"""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from app.control import stop_switch
from app.ledger.connect import open_ledger
from app.ledger.continuity import acceptance, loss_reports
from app.ledger.continuity.guard import open_guarded
from app.ledger.protocol import LedgerError, LedgerLossError
from app.ledger.records import LIFETIME
from tests.app.ledger.entries import ITEM

SAMPLE = Path(__file__).parent / "stored" / "continuity-1"


def store_documents(ledger, change_continuity=str, change_report=str):
    continuity, report = (
        (SAMPLE / name).read_text() for name in ("continuity.json", "loss_report.json")
    )
    (report_id,) = loss_reports.parse_continuity(continuity).reports
    ledger.write(loss_reports.DOCUMENT, change_continuity(continuity), 0)
    ledger.write(loss_reports.report_document(report_id), change_report(report), 0)


def assert_all_is_put_back(ledger):
    reports = []
    acceptance.accept_loss(ledger, reports.extend, discard=False)
    (report,) = reports
    assert ledger.totals(ITEM, LIFETIME).impression_micros == 5_000_000
    assert stop_switch.parse_switch(report.summary.documents["stop"]).reason == "wrong prices"
    assert report.catalog.entries == {"key": "text"}


def test_a_stored_record_finds_the_loss_and_puts_it_back(tmp_path):
    with closing(sqlite3.connect(tmp_path / "last_seen.sqlite")) as connection:
        connection.executescript((SAMPLE / "last_seen.sql").read_text())
    with closing(open_guarded(None, tmp_path)) as ledger:
        with pytest.raises(LedgerLossError, match="saw 5 events and catalog version 1"):
            ledger.totals(ITEM, LIFETIME)
        assert_all_is_put_back(ledger.backend)


def test_a_stored_report_stops_a_new_node_and_is_put_back(tmp_path):
    with closing(open_ledger(None, tmp_path)) as ledger:
        store_documents(ledger)
    with closing(open_guarded(None, tmp_path)) as ledger:
        with pytest.raises(LedgerLossError, match="from 5 events to 2"):
            ledger.totals(ITEM, LIFETIME)
        assert_all_is_put_back(ledger.backend)
        stored = loss_reports.parse_continuity(ledger.read(loss_reports.DOCUMENT).text)
        assert len(stored.accepted) == 2


@pytest.mark.parametrize("document", ["change_continuity", "change_report"])
def test_a_newer_document_is_refused(tmp_path, document):
    with closing(open_ledger(None, tmp_path)) as ledger:
        store_documents(ledger, **{document: lambda t: t.replace('"format":1}', '"format":9}')})
        with pytest.raises(LedgerError, match="newer format"):
            acceptance.accept_loss(ledger, list, discard=False)
