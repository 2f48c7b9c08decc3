"""What a line item learns of its own traffic, for its schedule and its controller."""

import math

from bidder_core.jit.decorators import Record, record, step
from bidder_core.pacing.state import INTERVAL_SECONDS, INTERVALS_IN_A_DAY
from bidder_core.units import IMPRESSIONS, MONEY

SCORE_BINS = 256
RATIO_BINS = 40
DELAY_BINS = 20
"""Events are counted by their delay, from 2 seconds to 12 days. Each bin doubles it."""

_BINS_IN_A_DOUBLING = 6
_MOST_SCORES, _LEAST_FADED_SCORES = 20_000.0, 300.0
_SCORE_MEMORY_INTERVALS = 2.0
_MOST_RATIOS = 2000.0
_LEAST_RATIOS = 50.0
_NEW_DAY_SHARE = 0.35
_LEAST_DELAY_SECONDS = 0.2
_TOP_RATIOS = 8
"""A bid that was 20% lower would lose the prices in this many of the top bins."""

_CURVE = ("f4", INTERVALS_IN_A_DAY)
_BY_DELAY = ("f8", DELAY_BINS)
TRAFFIC_STATS = record(
    scores=("f4", SCORE_BINS),  # a histogram of what the strategy ranks requests by
    ratios=("f4", RATIO_BINS),  # a histogram of price paid over bid
    supply=_CURVE,  # matching requests a second, by interval of the local day
    days_seen=("u1", INTERVALS_IN_A_DAY),
    bids=_CURVE,  # these four are sums that fade from day to day
    wins=_CURVE,
    cost_cpm=_CURVE,
    events=_CURVE,
    slot="i4",  # the one being counted
    slot_offered="f8",
    slot_seconds="f8",
    win_nanos="f8",  # this and the next are sums over the latest wins
    win_nanos_squared="f8",
    # Goal control's sums, which fade. Spend, values and what events are worth are in nano-units.
    goal_type="i8",  # 1 more than the Goal that they are for, or 0 if that is not known
    goal_at="f8",  # when they last faded
    goal_seconds="f8",
    goal_spend="f8",
    goal_events="f8",
    goal_earned="f8",  # what those events are worth
    goal_awaited=_BY_DELAY,  # the value of the wins that are younger than each delay
    goal_due=_BY_DELAY,  # the value of those that are older
    goal_arrived=_BY_DELAY,  # the worth of the events that came with each delay
    goal_calibration="f8",
    goal_wins="f8",  # this and the rest are of the latest wins only
    goal_recent_spend="f8",
    goal_recent_value="f8",
    goal_recent_log_multiplier="f8",  # weighted by spend
)
"""Snapshots store these fields by name. In those names, a slot is a pacing interval."""


@step
def score_bin(score: float) -> int:
    """Return the histogram's bin for a score, on a logarithmic scale."""
    position = SCORE_BINS / 2 + _BINS_IN_A_DOUBLING * math.log2(max(score, 1e-30))
    return int(min(max(position, 0.0), SCORE_BINS - 1.0))


@step
def _total(histogram: Record, most: float) -> float:
    """Scale a histogram down to a weight of `most` if it is over that, and return its weight."""
    total = 0.0
    for at in range(len(histogram)):
        total += histogram[at]
    if total > most:
        for at in range(len(histogram)):
            histogram[at] *= most / total
    return min(total, most)


@step
def score_count(traffic_stats: Record) -> float:
    """Return the number of scores that the histogram remembers."""
    return _total(traffic_stats.scores, _MOST_SCORES)


@step
def fade_scores(traffic_stats: Record, intervals: float) -> None:
    """Forget old scores, since a new model or new prices would leave the threshold misplaced."""
    kept = score_count(traffic_stats) * math.exp(-intervals / _SCORE_MEMORY_INTERVALS)
    _total(traffic_stats.scores, max(kept, _LEAST_FADED_SCORES))


@step
def top_of_scores(traffic_stats: Record, count: float) -> tuple[int, float]:
    """Return the bin where the top `count` scores end, and how many are in the bins above."""
    above = 0.0
    for at in range(SCORE_BINS - 1, 0, -1):
        if above + traffic_stats.scores[at] > count:
            return at, above
        above += traffic_stats.scores[at]
    return 0, above


@step
def note_price_ratio(traffic_stats: Record, ratio: float) -> None:
    """Count one win's price as a share of its bid."""
    traffic_stats.ratios[int(min(ratio * RATIO_BINS, RATIO_BINS - 1.0))] += 1


@step
def price_ratio_quantile(traffic_stats: Record, quantile: float) -> float:
    """Return a quantile of price paid over bid, or NaN until there are enough wins."""
    total, below = _total(traffic_stats.ratios, _MOST_RATIOS), 0.0
    for at in range(RATIO_BINS if total >= _LEAST_RATIOS else 0):
        below += traffic_stats.ratios[at]
        if below >= quantile * total:
            return (at + 1) / RATIO_BINS
    return math.nan


@step
def spend_elasticity(traffic_stats: Record, follows_price: bool) -> float:
    """Estimate d log spend / d log bid from the wins that a lower bid would lose, or NaN."""
    if _total(traffic_stats.ratios, _MOST_RATIOS) < _LEAST_RATIOS:
        return math.nan
    kept = spend = 0.0
    for at in range(RATIO_BINS):
        spend += traffic_stats.ratios[at] * (at + 0.5 if follows_price else 1.0)
        if at < RATIO_BINS - _TOP_RATIOS:
            kept = spend
    return math.log(max(kept / spend, 1e-3)) / math.log(1 - _TOP_RATIOS / RATIO_BINS)


@step
def _close_interval(traffic_stats: Record) -> None:
    """Blend the interval that has just ended into the daily curve of requests."""
    interval, rate = traffic_stats.slot, traffic_stats.slot_offered / traffic_stats.slot_seconds
    days, usual = traffic_stats.days_seen[interval], traffic_stats.supply[interval]
    if days:
        # One day's spike or outage should not bend the curve far.
        most_rate = 2 * usual
        for other in range(INTERVALS_IN_A_DAY):
            most_rate += traffic_stats.supply[other] / INTERVALS_IN_A_DAY
        rate = usual + _NEW_DAY_SHARE * (min(max(rate, usual / 2), most_rate) - usual)
    traffic_stats.supply[interval], traffic_stats.days_seen[interval] = rate, min(days + 1, 255)


@step
def note_traffic(
    traffic_stats: Record, interval: int, offered: int, bids: int, seconds: float
) -> None:
    """Count a tick's requests and bids, and start a new interval if its time has come."""
    if interval != traffic_stats.slot:
        if traffic_stats.slot_seconds >= 60:
            _close_interval(traffic_stats)
        traffic_stats.slot, traffic_stats.slot_offered, traffic_stats.slot_seconds = (
            interval,
            0.0,
            0.0,
        )
        for curve in (
            traffic_stats.bids,
            traffic_stats.wins,
            traffic_stats.cost_cpm,
            traffic_stats.events,
        ):
            curve[interval] *= 0.85
    traffic_stats.slot_offered += offered
    traffic_stats.slot_seconds += seconds
    traffic_stats.bids[interval] += bids


@step
def note_delivery(pacer: Record, traffic_stats: Record, delivery: Record) -> None:
    """Count a booked event, a `decision.tick.DELIVERY`, in the interval of its bid."""
    intervals_ago = int(delivery.booked_at // INTERVAL_SECONDS) - int(
        delivery.bid_at // INTERVAL_SECONDS
    )
    interval = (traffic_stats.slot - intervals_ago) % INTERVALS_IN_A_DAY
    traffic_stats.events[interval] += delivery.goal_events > 0
    if not delivery.is_impression:
        return
    traffic_stats.wins[interval] += 1
    traffic_stats.cost_cpm[interval] += delivery.media_cost_nanos / max(delivery.micros, 1)
    pacer.spent[MONEY] += delivery.revenue_nanos + delivery.expected_nanos
    pacer.spent[IMPRESSIONS] += delivery.micros
    pacer.wins += 1
    if not delivery.is_late:
        pacer.delays_seen += 1
        delay = max(delivery.booked_at - delivery.bid_at, _LEAST_DELAY_SECONDS)
        pacer.delay_seconds += (delay - pacer.delay_seconds) / min(pacer.delays_seen, 100)
