"""The process that writes one worker's logs. It ends when that worker has, however it did.

Batches come pickled on standard input, and a line of JSON goes back for the rows of each file.
"""

import json
import os
import pickle
import signal
import sys
import time
from contextlib import nullcontext, suppress
from pathlib import Path

from app.common.cpu_yield import yielding_cpu

_NICENESS = 5
_MOST_LAG_SECONDS = 1.0
"""Further behind than this, it needs all of its share of the core."""


def _tell(table: str, rows: int, fault: str) -> None:
    with suppress(OSError):
        os.write(sys.stdout.fileno(), json.dumps([table, rows, fault]).encode() + b"\n")


def main(data_dir: str, file_seconds: str, keep_days: str) -> None:
    for stopping in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stopping, signal.SIG_IGN)
    os.nice(_NICENESS)
    with suppress(OSError):  # Waking, it must not interrupt its worker.
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    writer = None
    with suppress(EOFError, pickle.UnpicklingError, ConnectionError):
        while True:
            batch = pickle.load(sys.stdin.buffer)
            with yielding_cpu() if time.time() < batch.now + _MOST_LAG_SECONDS else nullcontext():
                if writer is None:
                    from app.logs.writer import LogWriter  # An idle bidder is spared pyarrow.

                    writer = LogWriter(Path(data_dir), float(file_seconds), float(keep_days), _tell)
                writer.take(batch)
    if writer:
        writer.close()


if __name__ == "__main__":
    main(*sys.argv[1:])
