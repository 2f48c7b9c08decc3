"""First-price shading: bid what maximises (value - bid) x the chance of winning."""

from bidder_core.hashing import draw
from bidder_core.jit.decorators import Array, subroutine
from bidder_core.market.bid_landscape import EDGES, bin_of, last_bin_within

_EXPLORATION = 0.03
"""The share of bids that try another price, since a loss or a win alone says little."""


@subroutine
def shade(
    win_chances: Array,
    value_cpm: float,
    floor_cpm: float,
    most_cpm: float,
    random: Array,
    may_explore: bool,
) -> float:
    """Return the first-price bid with the highest expected surplus.

    It is never under the floor or over `most_cpm`, which must be at most the value.
    """
    floor_bin = bin_of(floor_cpm)
    # The floor's own bin holds mostly auctions with no rival, which the floor itself wins.
    best = floor_cpm if floor_cpm > 0 else min(EDGES[0], most_cpm)
    most = (value_cpm - best) * win_chances[floor_bin]
    for at in range(floor_bin + 1, last_bin_within(most_cpm) + 1):
        surplus = (value_cpm - EDGES[at]) * win_chances[at]
        if surplus > most:
            best, most = EDGES[at], surplus
    if most <= 0:
        return most_cpm
    if may_explore and draw(random) < _EXPLORATION:
        low = max(0.6 * best, floor_cpm)
        return low + draw(random) * (min(best + 0.6 * (value_cpm - best), most_cpm) - low)
    return best
