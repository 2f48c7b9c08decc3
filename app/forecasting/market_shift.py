"""Says when a line item's prices or event rates last shifted, by its own auctions."""

import numpy as np

from bidder_core.forecast.shifts import are_alike, last_shift
from bidder_core.jit.decorators import Array
from bidder_core.units import DAY_SECONDS


def market_shift(rows: Array, logged: Array, is_recent: Array) -> float:
    """Return the time of the last shift among the recent auctions, or 0 if there was none.

    `rows` are ROW records, newest first, and `logged` their LOGGED_AUCTION records. Other line
    items' bids are left out, since those follow their own pacing.
    """
    controls, seconds = (
        logged["price_cpm"] / np.maximum(logged["value_cpm"], 1e-300),
        rows["seconds"],
    )
    first = last_shift(controls[is_recent][::-1])
    if not first:
        return 0.0
    shifted_at = float(seconds[is_recent][::-1][first])
    # What also happened at these hours yesterday is part of the day, and will pass again.
    is_yesterday = (shifted_at <= seconds + DAY_SECONDS) & (seconds + DAY_SECONDS <= seconds[0])
    return 0.0 if are_alike(controls[seconds >= shifted_at], controls[is_yesterday]) else shifted_at
