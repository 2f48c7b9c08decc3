"""The schedule of `bidder forecast --daily`: a run each day, and looks for shifts in between."""

import logging
import sys
import time
from collections.abc import Callable
from contextlib import suppress

import typer

from app.cli.closed_output import is_closed_output
from bidder_core.units import DAY_SECONDS

log = logging.getLogger(__name__)

Run = Callable[[bool], None]
"""Makes the forecasts. It is told whether the run is one between the daily ones."""

_DAILY_AT_SECONDS = 15 * 60
"""The daily run starts this long after midnight in UTC."""
_LEAST_GAP_SECONDS = 15 * 60
_MOST_BUSY_SHARE = 0.1
"""The runs in between take at most this share of the time, however large the catalog is."""


def _timed(run: Run, is_between_days: bool, clock: Callable[[], float]) -> float:
    """Run once, and return how long that took. A failure is only reported."""
    started = clock()
    try:
        with suppress(typer.Exit):  # It has said why.
            run(is_between_days)
    except Exception as error:
        if is_closed_output(error):
            raise
        log.exception("the forecasts failed")
    sys.stdout.flush()
    return clock() - started


def repeat_daily(
    run: Run, clock: Callable[[], float] = time.time, sleep: Callable[[float], None] = time.sleep
) -> None:
    """Run now and then every day, and in between to renew the forecasts whose traffic shifts."""
    while True:
        seconds = _timed(run, False, clock)
        print("the next run is at 00:15 UTC", file=sys.stderr)
        next_day = clock() + DAY_SECONDS - (clock() - _DAILY_AT_SECONDS) % DAY_SECONDS
        while clock() + (gap := max(_LEAST_GAP_SECONDS, seconds / _MOST_BUSY_SHARE)) < next_day:
            sleep(gap)
            seconds = _timed(run, True, clock)
        sleep(max(next_day - clock(), 0))
