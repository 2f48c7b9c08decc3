"""`smooth` (Lee, Jalali and Dasdan, 2013): a bid rate, and a price or a quality that follows it."""

import math

from bidder_core.jit.decorators import Record, step
from bidder_core.market.prospects import Prospect
from bidder_core.pacing.state import INTERVALS_IN_A_DAY, ControlInput
from bidder_core.pacing.strategies.integral_control import LEAST_CONTROL
from bidder_core.pacing.strategies.ranking import admit_top
from bidder_core.pacing.traffic_stats import price_ratio_quantile, score_count

COLD_START = 0.2
"""Most bids at this rate are bargains, so it spends about what a throttle's start does."""

_MOST_CHANGE = 3.0
_MOST_BLIND_CHANGE = 1.5
"""Before the first notice, no spend may only mean that notices are slow."""
_PRIOR_BIDS = 50.0
_CONFIDENCE = 1.96


@step
def _bargain_share(pacer: Record, rate: float) -> float:
    """Return the share of bids that are made at the low, bargain price.

    It falls from 1 to 0 over the upper half of the safe region. A bargain bid wins about one in 70
    of the auctions that a full bid would, so a sharp switch would make the bid rate oscillate.
    """
    if pacer.is_flat_price:
        return 0.0
    return float(min(max(2 - 2 * rate / pacer.safe_rate, 0.0), 1.0))


@step
def _boost(pacer: Record, traffic_stats: Record, rate: float) -> float:
    """Return the paper's rho, which in the danger region lifts a typical bid toward `max_bid`."""
    wins, cost_cpm = (
        traffic_stats.wins[traffic_stats.slot],
        traffic_stats.cost_cpm[traffic_stats.slot],
    )
    if rate <= pacer.danger_rate or not pacer.may_overbid or cost_cpm <= 0:
        return 1.0
    headroom = max(pacer.max_bid_cpm * wins / cost_cpm - 1, 0.0)
    return float(1 + headroom * (rate - pacer.danger_rate) / (1 - pacer.danger_rate))


@step
def _relative_spend(pacer: Record, traffic_stats: Record, rate: float) -> float:
    """Return a number that is proportional to the spend at this bid rate."""
    bargains = _bargain_share(pacer, rate)
    return float(
        rate
        * (1 - bargains + bargains * pacer.bargain_quantile)
        * _boost(pacer, traffic_stats, rate)
    )


@step
def _expected_growth(traffic_stats: Record, interval: int) -> float:
    """Return the next interval's wins over this one's at one bid rate, as on earlier days."""
    following = (interval + 1) % INTERVALS_IN_A_DAY
    if (
        min(
            traffic_stats.supply[interval],
            traffic_stats.supply[following],
            traffic_stats.wins[interval],
        )
        <= 0
    ):
        return 1.0
    win_rate = traffic_stats.wins[interval] / max(traffic_stats.bids[interval], 1.0)
    next_win_rate = (traffic_stats.wins[following] + _PRIOR_BIDS * win_rate) / (
        traffic_stats.bids[following] + _PRIOR_BIDS
    )
    growth = (
        traffic_stats.supply[following] / traffic_stats.supply[interval] * next_win_rate / win_rate
    )
    return float(min(max(growth, 0.8), 1.25))


@step
def steer(pacer: Record, traffic_stats: Record, signal: ControlInput) -> None:
    """Once in a window, scale the bid rate by plan over spend.

    It also allows for the change in requests and win rate that earlier days lead it to expect.
    """
    pacer.window_seconds += signal.seconds
    pacer.window_speed += signal.speed * signal.seconds
    if max(pacer.window_seconds, pacer.window_speed / 1.5) < signal.response_seconds:
        return
    speed = pacer.window_speed / pacer.window_seconds
    outlook = signal.plan_growth / _expected_growth(traffic_stats, signal.interval)
    change = signal.wanted / max(speed, 1e-9) * outlook ** min(pacer.window_seconds / 900, 1.0)
    # Spend that is seen late partly shows the rate before the last step, so believe it less.
    if pacer.delays_seen:
        change **= pacer.window_seconds / (pacer.window_seconds + 2 * pacer.delay_seconds)
    elif speed == 0:
        change = min(change, _MOST_BLIND_CHANGE)
    wanted = _relative_spend(pacer, traffic_stats, pacer.control) * min(
        max(change, 1 / _MOST_CHANGE), _MOST_CHANGE
    )
    low, high = math.log(LEAST_CONTROL), 0.0
    for _ in range(24):
        middle = (low + high) / 2
        is_short = _relative_spend(pacer, traffic_stats, math.exp(middle)) < wanted
        low, high = (middle, high) if is_short else (low, middle)
    pacer.control, pacer.window_seconds, pacer.window_speed = math.exp(high), 0.0, 0.0


@step
def score(candidate: Record, prospect: Prospect) -> float:
    """Score a request by its value, for a line item that pays the same price for every one."""
    return float(candidate.value_cpm)


@step
def apply(pacer: Record, traffic_stats: Record) -> None:
    """Set the bid rate and the multipliers, or the threshold of value for a flat price."""
    rate = pacer.control
    if pacer.is_flat_price:
        margin = _CONFIDENCE * math.sqrt(rate * (1 - rate) / max(score_count(traffic_stats), 1.0))
        admit_top(pacer, traffic_stats, rate, margin)
        return
    pacer.bid_rate, pacer.multiplier = rate, _boost(pacer, traffic_stats, rate)
    pacer.bargain_share = _bargain_share(pacer, rate)
    pacer.bargain_multiplier = price_ratio_quantile(traffic_stats, pacer.bargain_quantile)
    if math.isnan(pacer.bargain_multiplier):
        # No prices are known yet. As many full bids as would spend the same stand in for bargains.
        pacer.bid_rate *= 1 - pacer.bargain_share * (1 - pacer.bargain_quantile)
        pacer.bargain_share = 0.0
