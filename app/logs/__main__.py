"""The process that writes one worker's logs. It ends when that worker has, however it did.

Batches come pickled on standard input, and a line of JSON goes back for the rows of each file.
"""

import json
import os
import pickle
import sys
import time
from contextlib import nullcontext, suppress
from pathlib import Path

from app.common.cpu_yield import become_background_process, yielding_cpu

_MOST_LAG_SECONDS = 1.0
"""When the writer is further behind than this, it stops yielding its core to the bids."""


class _WithoutPandas:
    """Hides pandas, which pyarrow imports wherever it is installed, at a cost of 50 MB."""

    def find_spec(self, name: str, path: object, target: object = None, /) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("the log writer does not use pandas", name=name)


def _report(table: str, rows: int, fault: str) -> None:
    """Tell the worker how many rows of a table were written, or why they were dropped."""
    with suppress(OSError):
        os.write(sys.stdout.fileno(), json.dumps([table, rows, fault]).encode() + b"\n")


def main(data_dir: str, file_seconds: str, keep_days: str) -> None:
    """Write batches until the worker closes the channel."""
    become_background_process()
    sys.meta_path.insert(0, _WithoutPandas())
    writer = None
    with suppress(EOFError, pickle.UnpicklingError, ConnectionError):
        while True:
            batch = pickle.load(sys.stdin.buffer)
            with yielding_cpu() if time.time() < batch.now + _MOST_LAG_SECONDS else nullcontext():
                if writer is None:
                    from app.logs.writer import LogWriter  # An idle bidder is spared pyarrow.

                    writer = LogWriter(
                        Path(data_dir), float(file_seconds), float(keep_days), _report
                    )
                writer.take(batch)
    if writer:
        writer.close()


if __name__ == "__main__":
    main(*sys.argv[1:])
