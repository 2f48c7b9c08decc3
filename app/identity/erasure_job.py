"""Deletes erased users from what is stored: the segment file, the ledger and the logs.

Each node runs it in a process of its own, which reads a `Job` as JSON from its standard input.
Every step can be repeated, so a job that is cut short is simply run again.
"""

import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

import msgspec

from app.common.atomic_files import StoredFormatError, refuse_newer, replacing
from app.common.cpu_yield import become_background_process, yielding_cpu
from app.engine.segments.store import SegmentStore, locked_segments
from app.ledger.connect import open_ledger
from app.ledger.protocol import Ledger, LedgerError, Versioned, refuse_newer_document
from app.ledger.records import ADVERTISER, LIFETIME
from app.ledger.user_records import ERASURE, Feed
from app.ledger.user_store import SPREAD_SECONDS, Erasures

FILE_NAME, DOCUMENT = "erasure.json", "erasure"
"""The first says how far a node's own files are done, and the second how far the ledger is."""
FORMAT = 1
SETTLING_SECONDS = 2 * SPREAD_SECONDS
"""By then every worker has booked and followed the last event that names an erased user."""
_PAGE_RECORDS = 1000


class Job(msgspec.Struct):
    data_dir: str
    ledger_url: str | None
    key_check: int
    log_file_seconds: float


class Progress(msgspec.Struct):
    """The cursor in the privacy requests up to which every erasure has been carried out."""

    cursor: int = 0
    format: int = FORMAT


class Pending(NamedTuple):
    erasures: Erasures
    cursor: int


def erasures_after(ledger: Ledger, cursor: int) -> Pending:
    """Return the erasures that were asked for after a cursor. Raises LedgerError."""
    erasures: dict[int, float] = {}
    while True:
        records, cursor, _ = ledger.users.changed_records(
            Feed.PRIVACY_REQUESTS, cursor, _PAGE_RECORDS
        )
        erasures |= {each.user: each.changed_at for each in records if each.subject == ERASURE}
        if len(records) < _PAGE_RECORDS:
            return Pending(erasures, cursor)


def node_progress(data_dir: Path) -> Progress:
    """Return how far this node's files are done. Raises NewerFormatError."""
    try:
        progress = msgspec.json.decode((data_dir / FILE_NAME).read_bytes(), type=Progress)
    except (FileNotFoundError, msgspec.DecodeError):
        return Progress()
    refuse_newer(data_dir / FILE_NAME, progress.format, FORMAT)
    return progress


def _with_rests(steps: Iterator[None]) -> None:
    """Do the steps, and leave the ledger to the workers for as long as each one took."""
    started = time.monotonic()
    for _ in steps:
        time.sleep(time.monotonic() - started)
        started = time.monotonic()


def _ledger_progress(stored: Versioned) -> Progress:
    """Return how far the ledger is done. Raises LedgerError."""
    progress = msgspec.json.decode(stored.text or "{}", type=Progress)
    refuse_newer_document("record of erasures is", progress.format, FORMAT)
    return progress


def erase_from_ledger(ledger: Ledger, up_to: Pending) -> None:
    """Erase users from the memberships, touches and journal, unless another node has."""
    progress = _ledger_progress(stored := ledger.read(DOCUMENT))
    if progress.cursor >= up_to.cursor:
        return
    undone = erasures_after(ledger, progress.cursor).erasures
    erasures = {user: at for user, at in up_to.erasures.items() if user in undone}
    if erasures:
        accounts = {account for account, _ in ledger.all_totals(LIFETIME)}
        advertiser_ids = [account.id for account in accounts if account.owner == ADVERTISER]
        ledger.users.forget_memberships(erasures)
        _with_rests(ledger.users.forget_touches(erasures, advertiser_ids))
        _with_rests(ledger.users.erase_from_journal(erasures))
    text = msgspec.json.encode(Progress(up_to.cursor)).decode()
    ledger.write(DOCUMENT, text, stored.version)


class NodeFiles:
    """Erases users from a node's files. One that fails does not keep the others from it."""

    def __init__(self, data_dir: Path, erasures: Erasures) -> None:
        self._data_dir, self._erasures = data_dir, erasures
        self._done: set[Path] = set()
        self.faults: list[str] = []

    def erase_from_segments(self, key_check: int) -> None:
        """Rewrite the segment file if it has any of the users."""
        try:
            with locked_segments(self._data_dir), yielding_cpu():
                store = SegmentStore.load(self._data_dir, key_check)
                if len(kept := store.without(self._erasures)) < len(store):
                    kept.save(self._data_dir, key_check)
        except (StoredFormatError, OSError) as error:
            self.faults.append(str(error))

    def erase_from_logs(self) -> None:
        """Erase the users from each log file that has appeared since the last call."""
        from app.logs.erasure import erase_from_file, files_with_users  # Workers lack pyarrow.

        until = {user: at + SPREAD_SECONDS for user, at in self._erasures.items()}
        for table, path in files_with_users(self._data_dir):
            if path not in self._done:
                self._done.add(path)
                try:
                    with suppress(FileNotFoundError), yielding_cpu():  # It may have been pruned.
                        erase_from_file(table, path, until)
                except (ValueError, OSError) as error:
                    self.faults.append(f"{path}: {error}")


def run_job(job: Job, ledger: Ledger, sleep: Callable[[float], None] = time.sleep) -> None:
    """Carry out the erasures that this node has not. Raises what the stores raise."""
    data_dir, started = Path(job.data_dir), time.monotonic()
    cursors = node_progress(data_dir).cursor, _ledger_progress(ledger.read(DOCUMENT)).cursor
    pending = erasures_after(ledger, min(cursors))
    files = NodeFiles(data_dir, pending.erasures)
    if pending.erasures:
        age = max(time.time() - max(pending.erasures.values()), 0.0)

        def wait_until_older_than(seconds: float) -> None:
            sleep(max(seconds - age - (time.monotonic() - started), 0.0))

        files.erase_from_segments(job.key_check)
        files.erase_from_logs()
        wait_until_older_than(SETTLING_SECONDS)
        erase_from_ledger(ledger, pending)
        wait_until_older_than(SETTLING_SECONDS + job.log_file_seconds)  # Open files have closed.
        files.erase_from_logs()
    if files.faults:
        raise StoredFormatError("; ".join(files.faults[:3]))
    with replacing(data_dir / FILE_NAME) as file:
        file.write(msgspec.json.encode(Progress(pending.cursor)))


def _exit_with_the_worker() -> None:
    """End the process once the worker has closed the channel, however it ended."""
    with suppress(OSError):
        os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def main() -> None:
    """Run the job that the worker sends, and tell it the cause of any failure."""
    become_background_process()
    logging.disable(logging.WARNING)  # The worker has given the ledger's warnings already.
    job = msgspec.json.decode(sys.stdin.buffer.readline(), type=Job)
    threading.Thread(target=_exit_with_the_worker, daemon=True).start()
    try:
        with closing(open_ledger(job.ledger_url, Path(job.data_dir))) as ledger:
            run_job(job, ledger)
    except (LedgerError, StoredFormatError, OSError) as error:
        print(error, flush=True)
        sys.exit(1)


if __name__ == "__main__":
    main()
