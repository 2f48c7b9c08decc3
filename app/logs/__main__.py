"""The process that writes one worker's logs. It ends when that worker has, however it did.

Batches come pickled on standard input, and a line of JSON goes back for the rows of each file.
"""

import json
import os
import pickle
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_NICENESS = 5
_BREATH_SECONDS, _REST_SECONDS = 0.0002, 0.001
_MOST_LAG_SECONDS = 1.0


def _tell(table: str, rows: int, fault: str) -> None:
    with suppress(OSError):
        os.write(sys.stdout.fileno(), json.dumps([table, rows, fault]).encode() + b"\n")


def _breathe(*_: object) -> None:
    time.sleep(_REST_SECONDS)
    signal.setitimer(signal.ITIMER_REAL, _BREATH_SECONDS)


@contextmanager
def _breathing(*, is_behind: bool) -> Iterator[None]:
    """On a core that it shares with its worker, a time slice of milliseconds would delay bids."""
    signal.signal(signal.SIGALRM, _breathe)
    signal.setitimer(signal.ITIMER_REAL, 0 if is_behind else _BREATH_SECONDS)
    try:
        yield
    finally:
        signal.signal(signal.SIGALRM, lambda *_: None)
        signal.setitimer(signal.ITIMER_REAL, 0)


def main(data_dir: str, file_seconds: str, keep_days: str) -> None:
    for stopping in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stopping, signal.SIG_IGN)
    os.nice(_NICENESS)
    writer = None
    with suppress(EOFError, pickle.UnpicklingError, ConnectionError):
        while True:
            batch = pickle.load(sys.stdin.buffer)
            if writer is None:
                from app.logs.writer import LogWriter  # An idle bidder is spared pyarrow.

                writer = LogWriter(Path(data_dir), float(file_seconds), float(keep_days), _tell)
            with _breathing(is_behind=time.time() - batch.now > _MOST_LAG_SECONDS):
                writer.take(batch)
    if writer:
        writer.close()


if __name__ == "__main__":
    main(*sys.argv[1:])
