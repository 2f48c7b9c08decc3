"""`bidder segments`."""

import fcntl
import time
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from app.cli.common import AsJson, DataDir, LedgerUrl, print_json, read_settings, user_errors


def segments(
    file: Annotated[
        Path, typer.Argument(help="CSV, or .csv.gz: user, segment, and optionally value, added.")
    ],
    replace: Annotated[
        bool, typer.Option("--replace", help="Forget all that was loaded before.")
    ] = False,
    data_dir: DataDir = None,
    ledger: LedgerUrl = None,
    as_json: AsJson = False,
) -> None:
    """Load first-party segments. A running server picks them up within a second."""
    from app.engine.segments.csv_import import read_memberships
    from app.engine.segments.store import SegmentStore
    from app.engine.tokens.keyring import UserHasher, load_keyring
    from app.ledger.continuity.guard import open_guarded

    settings = read_settings(data_dir=data_dir, ledger=ledger)
    with user_errors():
        settings.make_data_dir()
        with closing(open_guarded(settings.ledger, settings.data_dir).as_ledger()) as opened:
            hash_user = UserHasher(load_keyring(opened))
        users, memberships = read_memberships(file, hash_user, time.time())
        with (settings.data_dir / "segments.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)  # Two loads at once must not lose one.
            before = SegmentStore()
            if not replace:
                before = SegmentStore.load(settings.data_dir, hash_user.key_check)
            store = before.merged(users, memberships)
            store.save(settings.data_dir, hash_user.key_check)
    if as_json:
        print_json({"rows": len(users), "memberships": len(store)})
    else:
        print(f"read {len(users):,} rows; {len(store):,} memberships are loaded")
