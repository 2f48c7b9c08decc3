"""Lets a reader of the logs ask every writer to make its latest rows readable now.

The reader sets the time of one empty file, which each writer looks at whenever it gets a batch.
"""

import math
import time
from contextlib import suppress
from pathlib import Path

_REQUEST_FILE = "logs/.wanted"
_NOTICE_SECONDS, _MOST_WAIT_SECONDS = 0.4, 2.0
"""A writer sees a request within the first time, and a reader waits no longer than the second."""
_BURST, _SECONDS_BETWEEN = 20, 15.0
"""Each answer makes small files, so after this many a writer answers only this often."""


def ask_for_latest_rows(data_dir: Path) -> float:
    """Ask the writers to close their files, and return when that was."""
    with suppress(OSError):  # The rows then come at their usual time.
        (path := data_dir / _REQUEST_FILE).parent.mkdir(exist_ok=True)
        path.touch()
    return time.time()


def wait_for_latest_rows(data_dir: Path, asked_at: float) -> None:
    """Wait a moment, and then until the files that were open by then have been closed."""
    time.sleep(min(max(asked_at + _NOTICE_SECONDS - time.time(), 0), _NOTICE_SECONDS))
    hour = time.strftime("day=%Y-%m-%d/hour=%H", time.gmtime())
    still_open = [*data_dir.glob(f"logs/v*/*/{hour}/.*.tmp")]
    while any(map(Path.exists, still_open)) and 0 <= time.time() - asked_at < _MOST_WAIT_SECONDS:
        time.sleep(0.02)


class ReaderRequests:
    """A writer's view of those requests."""

    def __init__(self, data_dir: Path) -> None:
        self._path = data_dir / _REQUEST_FILE
        self._seen_nanos = 0
        self._allowance, self._counted_at = float(_BURST), -math.inf

    def should_close(self, now: float, *, has_rows: bool) -> bool:
        """Return whether a reader has asked since the last time, and may be answered now."""
        try:
            asked_nanos = self._path.stat().st_mtime_ns
        except OSError:
            return False
        earned = max(now - self._counted_at, 0) / _SECONDS_BETWEEN
        self._allowance, self._counted_at = min(self._allowance + earned, _BURST), now
        if asked_nanos == self._seen_nanos or self._allowance < 1:
            return False
        self._seen_nanos = asked_nanos
        self._allowance -= has_rows
        return has_rows
