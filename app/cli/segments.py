"""`bidder segments`."""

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
    from app.engine.segments.csv_import import are_after_erasure, check_header, read_memberships
    from app.engine.segments.store import SegmentStore, locked_segments
    from app.engine.tokens.keyring import UserHasher, load_keyring
    from app.identity.erasure_job import erasures_after
    from app.ledger.continuity.guard import open_guarded
    from app.ledger.continuity.last_seen import FILE_NAME

    settings = read_settings(data_dir=data_dir, ledger=ledger)
    with user_errors():
        check_header(file)  # A mistyped file name must not leave a new ledger behind.
        is_new = not (settings.data_dir / FILE_NAME).exists()
        settings.make_data_dir()
        with closing(open_guarded(settings.ledger, settings.data_dir).as_ledger()) as opened:
            hash_user = UserHasher(load_keyring(opened))
            erasures = erasures_after(opened, 0).erasures
        if is_new:
            warn(
                f"{settings.data_dir.absolute()} is a new data folder; only a server with this"
                " --data-dir will see the segments"
            )
        warnings: list[Diagnostic] = []
        now = time.time()
        users, memberships = read_memberships(file, hash_user, now, warnings)
        print_warnings(warnings)
        if not len(users) and replace and not allow_empty:
            fail(
                f"{file} has no rows, so --replace would remove every membership;"
                " add --allow-empty if you mean that"
            )
        if not len(users) and not replace:
            warn(f"{file} has no rows")
        is_new_data = are_after_erasure(users, memberships, erasures, now)
        if left_out := len(users) - int(is_new_data.sum()):
            warn(f"{left_out:,} rows are of erased users, and have no later `added`: left out")
        with locked_segments(settings.data_dir):
            before = SegmentStore()
            if not replace:
                before = SegmentStore.load(settings.data_dir, hash_user.key_check)
            store = before.merged(users[is_new_data], memberships[is_new_data])
            store.save(settings.data_dir, hash_user.key_check)
    if as_json:
        print_json({"rows": len(users), "memberships": len(store)})
    else:
        print(f"read {len(users):,} rows; {len(store):,} memberships are loaded")
