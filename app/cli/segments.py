"""`bidder segments`."""

import fcntl
import time
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from app.cli.common import (
    AsJson,
    DataDir,
    LedgerUrl,
    fail,
    print_json,
    print_warnings,
    read_settings,
    user_errors,
    warn,
)
from app.common.text_files import Diagnostic


def segments(
    file: Annotated[
        Path,
        typer.Argument(help="CSV, .csv.gz or .xlsx: user, segment, and optionally value, added."),
    ],
    replace: Annotated[
        bool, typer.Option("--replace", help="Forget all that was loaded before.")
    ] = False,
    allow_empty: Annotated[
        bool, typer.Option("--allow-empty", help="Let --replace take a file that has no rows.")
    ] = False,
    data_dir: DataDir = None,
    ledger: LedgerUrl = None,
    as_json: AsJson = False,
) -> None:
    """Load first-party segments. A running server picks them up within a second."""
    from app.engine.segments.csv_import import check_header, read_memberships
    from app.engine.segments.store import SegmentStore
    from app.engine.tokens.keyring import UserHasher, load_keyring
    from app.ledger.continuity.guard import open_guarded
    from app.ledger.continuity.last_seen import FILE_NAME

    settings = read_settings(data_dir=data_dir, ledger=ledger)
    with user_errors():
        check_header(file)  # A mistyped file name must not leave a new ledger behind.
        is_new = not (settings.data_dir / FILE_NAME).exists()
        settings.make_data_dir()
        with closing(open_guarded(settings.ledger, settings.data_dir).as_ledger()) as opened:
            hash_user = UserHasher(load_keyring(opened))
        if is_new:
            warn(
                f"{settings.data_dir.absolute()} is a new data folder; only a server with this"
                " --data-dir will see the segments"
            )
        warnings: list[Diagnostic] = []
        users, memberships = read_memberships(file, hash_user, time.time(), warnings)
        print_warnings(warnings)
        if not len(users) and replace and not allow_empty:
            fail(
                f"{file} has no rows, so --replace would remove every membership;"
                " add --allow-empty if you mean that"
            )
        if not len(users) and not replace:
            warn(f"{file} has no rows")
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
