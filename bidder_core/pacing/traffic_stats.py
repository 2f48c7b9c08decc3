"""What a line item learns of its own traffic, for its schedule and its controller."""

import math

from bidder_core.jit.decorators import Record, record, step
from bidder_core.pacing.state import SLOT_SECONDS, SLOTS_IN_A_DAY
from bidder_core.units import IMPRESSIONS, MONEY

SCORE_BINS = 256
RATIO_BINS = 40

_BINS_IN_A_DOUBLING = 6
_MOST_SCORES, _LEAST_FADED_SCORES = 20_000.0, 300.0
_SCORE_MEMORY_SLOTS = 2.0
_MOST_RATIOS = 2000.0
_LEAST_RATIOS = 50.0
_NEW_DAY_SHARE = 0.35
_LEAST_DELAY_SECONDS = 0.2
_TOP_RATIOS = 8
"""The bins of prices that a bid 20% lower would lose."""

_CURVE = ("f4", SLOTS_IN_A_DAY)
TRAFFIC_STATS = record(
    scores=("f4", SCORE_BINS),  # a histogram of what the strategy ranks requests by
    ratios=("f4", RATIO_BINS),  # a histogram of price paid over bid
    supply=_CURVE,  # matching requests a second, by slot of the local day
    days_seen=("u1", SLOTS_IN_A_DAY),
    bids=_CURVE,  # these four are sums that fade from day to day
    wins=_CURVE,
    cost_cpm=_CURVE,
    events=_CURVE,
    slot="i4",  # the one being counted
    slot_offered="f8",
    slot_seconds="f8",
)


@step
def score_bin(score: float) -> int:
    position = SCORE_BINS / 2 + _BINS_IN_A_DOUBLING * math.log2(max(score, 1e-30))
    return int(min(max(position, 0.0), SCORE_BINS - 1.0))


@step
def _total(histogram: Record, most: float) -> float:
    """The histogram's weight, after old entries have faded to keep it under `most`."""
    total = 0.0
    for at in range(len(histogram)):
        total += histogram[at]
    if total > most:
        for at in range(len(histogram)):
            histogram[at] *= most / total
    return min(total, most)


@step
def score_count(traffic_stats: Record) -> float:
    return _total(traffic_stats.scores, _MOST_SCORES)


@step
def fade_scores(traffic_stats: Record, slots: float) -> None:
    """A new model or new prices move every score, and the old ones would then misplace the line."""
    kept = score_count(traffic_stats) * math.exp(-slots / _SCORE_MEMORY_SLOTS)
    _total(traffic_stats.scores, max(kept, _LEAST_FADED_SCORES))


@step
def top_of_scores(traffic_stats: Record, count: float) -> tuple[int, float]:
    """The bin where the top `count` scores end, and how many are in the bins above it."""
    above = 0.0
    for at in range(SCORE_BINS - 1, 0, -1):
        if above + traffic_stats.scores[at] > count:
            return at, above
        above += traffic_stats.scores[at]
    return 0, above


@step
def note_price_ratio(traffic_stats: Record, ratio: float) -> None:
    traffic_stats.ratios[int(min(ratio * RATIO_BINS, RATIO_BINS - 1.0))] += 1


@step
def price_ratio_quantile(traffic_stats: Record, quantile: float) -> float:
    """Of price paid over bid; NaN until there are enough wins to tell."""
    total, below = _total(traffic_stats.ratios, _MOST_RATIOS), 0.0
    for at in range(RATIO_BINS if total >= _LEAST_RATIOS else 0):
        below += traffic_stats.ratios[at]
        if below >= quantile * total:
            return (at + 1) / RATIO_BINS
    return math.nan


@step
def spend_elasticity(traffic_stats: Record, follows_price: bool) -> float:
    """d log spend / d log bid, from the wins that a lower bid would lose; NaN if unknown."""
    if _total(traffic_stats.ratios, _MOST_RATIOS) < _LEAST_RATIOS:
        return math.nan
    kept = spend = 0.0
    for at in range(RATIO_BINS):
        spend += traffic_stats.ratios[at] * (at + 0.5 if follows_price else 1.0)
        if at < RATIO_BINS - _TOP_RATIOS:
            kept = spend
    return math.log(max(kept / spend, 1e-3)) / math.log(1 - _TOP_RATIOS / RATIO_BINS)


@step
def _close_slot(traffic_stats: Record) -> None:
    slot, rate = traffic_stats.slot, traffic_stats.slot_offered / traffic_stats.slot_seconds
    days, usual = traffic_stats.days_seen[slot], traffic_stats.supply[slot]
    if days:
        # One day's spike or outage should not bend the curve far.
        most_rate = 2 * usual
        for other in range(SLOTS_IN_A_DAY):
            most_rate += traffic_stats.supply[other] / SLOTS_IN_A_DAY
        rate = usual + _NEW_DAY_SHARE * (min(max(rate, usual / 2), most_rate) - usual)
    traffic_stats.supply[slot], traffic_stats.days_seen[slot] = rate, min(days + 1, 255)


@step
def note_traffic(traffic_stats: Record, slot: int, offered: int, bids: int, seconds: float) -> None:
    if slot != traffic_stats.slot:
        if traffic_stats.slot_seconds >= 60:
            _close_slot(traffic_stats)
        traffic_stats.slot, traffic_stats.slot_offered, traffic_stats.slot_seconds = slot, 0.0, 0.0
        for curve in (
            traffic_stats.bids,
            traffic_stats.wins,
            traffic_stats.cost_cpm,
            traffic_stats.events,
        ):
            curve[slot] *= 0.85
    traffic_stats.slot_offered += offered
    traffic_stats.slot_seconds += seconds
    traffic_stats.bids[slot] += bids


@step
def note_delivery(pacer: Record, traffic_stats: Record, delivery: Record) -> None:
    """`delivery` is an `upkeep.DELIVERY`. It counts in the slot of its bid."""
    slots_ago = int(delivery.booked_at // SLOT_SECONDS) - int(delivery.bid_at // SLOT_SECONDS)
    slot = (traffic_stats.slot - slots_ago) % SLOTS_IN_A_DAY
    traffic_stats.events[slot] += delivery.is_goal_event
    if not delivery.is_impression:
        return
    traffic_stats.wins[slot] += 1
    traffic_stats.cost_cpm[slot] += delivery.media_cost_nanos / max(delivery.micros, 1)
    pacer.spent[MONEY] += delivery.revenue_nanos + delivery.expected_nanos
    pacer.spent[IMPRESSIONS] += delivery.micros
    pacer.wins += 1
    if not delivery.is_late:
        pacer.delays_seen += 1
        delay = max(delivery.booked_at - delivery.bid_at, _LEAST_DELAY_SECONDS)
        pacer.delay_seconds += (delay - pacer.delay_seconds) / min(pacer.delays_seen, 100)
