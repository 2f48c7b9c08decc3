"""`bidder accept-loss`."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from decimal import Decimal
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.common import DataDir, LedgerUrl, fail, read_settings, user_errors

if TYPE_CHECKING:
    from app.ledger.continuity.acceptance import Acceptance
    from app.ledger.continuity.loss_reports import Report
    from app.ledger.protocol import Ledger
    from app.settings import Settings

_REPORTING_SECONDS = 1.0
"""A running node finds a loss, and reports it, within this time."""


def accept_loss(
    discard: Annotated[
        bool,
        typer.Option(
            "--discard", help="Put nothing back, so budgets that were spent can be spent again."
        ),
    ] = False,
    stop: Annotated[
        bool, typer.Option("--stop", help="Set the stop switch, so that bidding does not resume.")
    ] = False,
    data_dir: DataDir = None,
    ledger: LedgerUrl = None,
) -> None:
    """Resume on a ledger that lost data, with the spend, catalog and keys that nodes last saw."""
    from app.control import stop_switch
    from app.ledger.continuity import acceptance, guard
    from app.ledger.continuity.comparison import unaccepted_findings

    with user_errors(), _reported_to(read_settings(data_dir=data_dir, ledger=ledger)) as opened:

        def restore(reports: Sequence["Report"]) -> None:
            _restore_documents(opened, reports)
            if stop:
                switch = stop_switch.Switch(True, "a loss of data was accepted", time.time())
                stop_switch.write_switch(opened, switch)

        if not unaccepted_findings(opened, None):
            print("no node has found anything missing from the ledger, so nothing was changed")
            return
        time.sleep(_REPORTING_SECONDS)
        while accepted := acceptance.accept_loss(opened, restore, discard=discard):
            _print_acceptance(accepted)
            time.sleep(guard.SETTLING_SECONDS)
        is_stopped = stop_switch.parse_switch(opened.read(stop_switch.DOCUMENT)).is_stopped
    print("the stop switch is set, so bidding stays stopped" if is_stopped else "bidding resumes")


@contextmanager
def _reported_to(settings: "Settings") -> Iterator["Ledger"]:
    """Open the ledger, and report to it what the node of this data folder finds missing."""
    from app.ledger.connect import open_ledger, sqlite_path
    from app.ledger.continuity.guard import GuardedLedger
    from app.ledger.continuity.last_seen import FILE_NAME
    from app.ledger.sqlite_files import remove_orphaned_wal

    is_a_node = (settings.data_dir / FILE_NAME).exists()
    if path := sqlite_path(settings.ledger, settings.data_dir):
        if not (is_a_node or path.exists()):
            fail(f"there is no ledger at {path}; give --data-dir or --ledger")
        remove_orphaned_wal(path)
    open_backend = partial(open_ledger, settings.ledger, settings.data_dir)
    with (
        TemporaryDirectory() as empty,
        closing(
            GuardedLedger(open_backend, settings.data_dir if is_a_node else Path(empty))
        ) as guard,
    ):
        guard.checker.report_even_to_another_ledger()
        yield guard.backend


def _print_acceptance(accepted: "Acceptance") -> None:
    totals = accepted.carried_over
    for finding in accepted.findings:
        print(f"accepted: {finding}")
    print(f"nodes that reported     {accepted.reports}")
    print(f"impressions put back    {Decimal(totals.impression_micros) / 10**6:f}")
    print(f"media cost put back     {Decimal(totals.media_cost_nanos).scaleb(-9):f}")
    print(f"revenue put back        {Decimal(totals.revenue_nanos).scaleb(-9):f}")


def _restore_documents(ledger: "Ledger", reports: Sequence["Report"]) -> None:
    """Put back the currency, the keys, the stop switch and the catalog that the nodes last saw."""
    from app.catalog_service.lost_catalog import restore_catalog
    from app.control import stop_switch
    from app.engine.tokens import keyring

    # The oldest ledger comes last, so its key for users' ids is the one that stays.
    reports = sorted(reports, key=lambda each: -each.summary.origin.ledger_created_at)
    for report in reports:
        documents = report.summary.documents
        if currency := documents.get("currency"):
            ledger.write("currency", currency.text, replaces=0)
        if keys := documents.get(keyring.DOCUMENT):
            keyring.restore_keyring(ledger, keyring.parse_keyring(keys.text))
    for report in _latest_of_each_epoch(reports, stop_switch.DOCUMENT):
        stop_switch.restore_switch(ledger, report.summary.documents[stop_switch.DOCUMENT])
    catalogs = [report.catalog for report in _latest_of_each_epoch(reports, "catalog")]
    if version := restore_catalog(ledger, catalogs):
        print(f"the catalog that the nodes last saw is published again, as version {version}")


def _latest_of_each_epoch(reports: Sequence["Report"], name: str) -> list["Report"]:
    """Return the reports with the latest version of a document, or of the catalog."""
    having = (report for report in reports if name in report.summary.versions)
    in_order = sorted(having, key=lambda report: report.summary.versions[name])
    return list({report.summary.origin.epoch: report for report in in_order}.values())
