"""`bidder audit`, `bidder backup` and `bidder rotate-key`."""

import time
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path
from typing import Annotated

import typer

from app.cli.common import (
    AsJson,
    DataDir,
    LedgerUrl,
    existing_ledger,
    fail,
    print_json,
    read_settings,
)

_DIFFERENCE = "{account}, {day}, {counter}: {in_totals} in the totals, {in_journal} in the journal"


def audit(data_dir: DataDir = None, ledger: LedgerUrl = None, as_json: AsJson = False) -> None:
    """Check the ledger against its journal and what nodes last saw. Exits 1 on a difference."""
    from app.common.calendar import date_of
    from app.ledger.audit import audit as run_audit
    from app.ledger.audit import audit_continuity
    from app.ledger.connect import sqlite_path
    from app.ledger.protocol import LedgerLossError

    settings = read_settings(data_dir=data_dir, ledger=ledger)
    with existing_ledger(settings) as opened:
        events, totals, found = run_audit(opened)
        # A file that is named by itself, such as a backup, is not the ledger of this node.
        is_by_itself = ledger and not data_dir and sqlite_path(ledger, settings.data_dir)
        missing, accepted = audit_continuity(opened, None if is_by_itself else settings.data_dir)
    accepted_losses = [
        {
            "accepted_at": f"{datetime.fromtimestamp(loss.accepted_at, UTC):%Y-%m-%dT%H:%M:%SZ}",
            "missing": loss.findings,
            "discarded": loss.is_discarded,
        }
        for loss in accepted
    ]
    differences = [
        d._asdict()
        | {"account": str(d.account), "day": str(date_of(d.day)) if d.day else "lifetime"}
        for d in found
    ]
    if as_json:
        print_json(
            {
                "ok": not (found or missing),
                "events": events,
                "totals": totals._asdict(),
                "differences": differences,
                "missing": missing,
                "accepted_losses": accepted_losses,
            }
        )
    else:
        print(f"events in the journal  {events}")
        print(f"impressions            {Decimal(totals.impression_micros) / 10**6:f}")
        print(f"media cost             {Decimal(totals.media_cost_nanos).scaleb(-9):f}")
        print(f"revenue                {Decimal(totals.revenue_nanos).scaleb(-9):f}")
        for d in differences:
            print(_DIFFERENCE.format_map(d))
        print(
            f"{len(found)} totals differ from the journal"
            if found
            else "every total equals the journal"
        )
        for loss, shown in zip(accepted, accepted_losses, strict=True):
            print(f"a loss was accepted at {shown['accepted_at']}: {'; '.join(loss.findings)}")
        if missing:
            print(LedgerLossError(missing))
    raise typer.Exit(1 if found or missing else 0)


def backup(
    target: Annotated[Path, typer.Argument(help="A file that does not exist yet.")],
    data_dir: DataDir = None,
    ledger: LedgerUrl = None,
) -> None:
    """Copy a SQLite ledger to a new file. Safe while serving."""
    from app.ledger.sqlite import SqliteLedger

    with existing_ledger(read_settings(data_dir=data_dir, ledger=ledger)) as opened:
        if not isinstance(opened, SqliteLedger):
            fail("back a Redis ledger up with the server's own tool: redis-cli --rdb FILE")
        if target.exists():
            fail(f"{target} exists already")
        opened.back_up(target)
    print(f"wrote {target}")


def rotate_key(
    keep_old_hours: Annotated[
        float,
        typer.Option(min=0, max=10**5, help="How long what the old keys signed is still accepted."),
    ] = 90 * 24,
    data_dir: DataDir = None,
    ledger: LedgerUrl = None,
) -> None:
    """Give the whole fleet a new key for signing notice URLs."""
    from app.engine.tokens import keyring

    settings = read_settings(data_dir=data_dir, ledger=ledger)
    with existing_ledger(settings, for_writing=True) as opened:
        new = keyring.rotate(opened, time.time(), keep_old_hours * 3600).signing_keys[-1]
    delay = keyring.ROTATION_DELAY_SECONDS
    print(f"key {new.id} signs in {delay} s; older keys are accepted for {keep_old_hours:g} h more")
