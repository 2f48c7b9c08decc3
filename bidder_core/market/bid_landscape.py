"""The price model: the distribution of the price to beat, learned from censored outcomes.

Prices are counted in bins. Bin b holds those above edge b - 1, up to edge b. Real prices pile up on
round numbers, so the edges are round, and no bin is over 10% wide.

Each context counts three kinds of outcome: observed prices, wins that only put the price at or
below a bin, and losses that only put it above. Turnbull's EM turns those counts into a
distribution, with the parent context's as the prior. Where first-price wins do not tell the price,
`win_curve` does better, and takes over in proportion to their share of the evidence.
"""

import math
from typing import NamedTuple

import numpy as np

from bidder_core.hashing import GOLDEN, avalanche
from bidder_core.jit.decorators import NONE, Array, Record, kernel, record, step, subroutine
from bidder_core.market import win_curve
from bidder_core.units import DAY_SECONDS

_STEPS = (*range(100, 300, 10), *range(300, 1000, 25))
EDGES = np.array([float(f"{digits}e{power}") for power in range(-4, 3) for digits in _STEPS])
"""CPMs from 0.01 to 97,500 in the account currency. Stored models depend on them."""
BINS = len(EDGES)


@step
def bin_of(cpm: float) -> int:
    """Return the first bin whose edge is at least this price, or else the last bin."""
    low, count = 0, BINS
    while count > 1:
        half = count >> 1
        low += half if EDGES[low + half - 1] < cpm else 0
        count -= half
    return low


@step
def last_bin_within(cpm: float) -> int:
    """Return the last bin in which a bid of this price beats every price, or -1."""
    at = bin_of(cpm)
    return at if EDGES[at] <= cpm else at - 1


LEVELS = 5
"""A context is an exchange, and then in turn its floor, size, site and placement."""
WAYS = 4
OBSERVED, AT_MOST, ABOVE = range(3)

_PRIOR_WEIGHT = 6.0
_ROOT_PRIOR_WEIGHT = 0.5
_HALF_LIFE_SECONDS = 3 * DAY_SECONDS
_MOST_WEIGHT = 20_000.0
_LEAST_PRICES = 10
"""An exchange's model is not used until this many outcomes have put a bound above its price."""
_EM_STEPS = 2
_WORTH_OF_A_PRICE = 3.0
"""An observed price counts for this many wins without one."""

PRICE_CONTEXT = dict.fromkeys(("exchange", "size", "place", "placement"), "i8")
"""The fields of a price context, which are hashes of where an impression is sold."""
CONTEXT = record(
    key="i8",
    parent_key="i8",
    floor_bin="i4",
    is_stale="?",
    is_fitted="?",
    weight="f8",
    prices_seen="f8",
    told="f8",  # the outcomes that gave the price
    untold="f8",  # the first-price wins that did not
    curve_share="f8",  # how much of its distribution comes from the win curve
    centre_cpm="f8",  # of an exchange's win curve; 0 until its first first-price outcome
    fitted_at="f8",
    median_cpm="f8",
    clearing_cpm="f8",  # the 80th percentile
)


SWEEP = record(row="i8", rows_left="i8", refreshes="i8", next_refresh="i8")
"""A pass over the contexts. It refits those with new outcomes, and a few of the others."""


class PriceModel(NamedTuple):
    contexts: Array
    counts: Array
    """By context, kind of outcome and bin."""
    win_chances: Array
    """By context and bin: the chance that the price is at most the bin's edge."""
    costs: Array
    """By context and bin: the integral of price times its density, up to the edge."""
    curves: Array
    """By context: the mean and the evidence of each weight of its `win_curve`."""
    path: Array
    """Scratch: the rows of one bid's contexts."""
    scratch: Array
    sweep: Array


def new_price_model(contexts: int) -> PriceModel:
    """Return an empty model. `contexts` is a power of two; unused ones take no memory."""
    return PriceModel(
        contexts=np.zeros(contexts, CONTEXT),
        counts=np.zeros((contexts, 3, BINS), np.float32),
        win_chances=np.zeros((contexts, BINS), np.float32),
        costs=np.zeros((contexts, BINS), np.float32),
        curves=np.zeros((contexts, 2, win_curve.WEIGHTS), np.float32),
        path=np.zeros(LEVELS, np.int64),
        scratch=np.zeros((3, BINS)),
        sweep=np.zeros(1, SWEEP),
    )


@step
def _key(parent_key: int, level: int, price_context: Record, floor_bin: int) -> int:
    """Return the key of the context that narrows its parent by the part at this level."""
    parts = (
        price_context.exchange,
        np.int64(floor_bin),
        price_context.size,
        price_context.place,
        price_context.placement,
    )
    mixed = avalanche(
        np.uint64(parent_key) * np.uint64(GOLDEN) + np.uint64(parts[level]) + np.uint64(1)
    )
    return int(np.int64(mixed >> np.uint64(1)) | 1)


@step
def _row_of(contexts: Array, key: int) -> int:
    """Return the row of the context with this key, or NONE."""
    first = key & (len(contexts) - WAYS)
    for row in range(first, first + WAYS):
        if contexts[row].key == key:
            return row
    return NONE


@subroutine
def find_context(model: PriceModel, price_context: Record, floor_cpm: float) -> int:
    """Return the row of the narrowest context that has a distribution, or NONE."""
    found, key, floor_bin = NONE, 0, bin_of(floor_cpm)
    for level in range(LEVELS):
        key = _key(key, level, price_context, floor_bin)
        row = _row_of(model.contexts, key)
        if row == NONE or not model.contexts[row].is_fitted:
            break
        if level == 0 and model.contexts[row].prices_seen < _LEAST_PRICES:
            break
        found = row
    return found


@step
def _claim(model: PriceModel, key: int, parent_key: int, floor_bin: int, now: float) -> int:
    """Give a new context the row in its bucket that has the least evidence, and return it."""
    row = first = key & (len(model.contexts) - WAYS)
    for other in range(first + 1, first + WAYS):
        if model.contexts[other].weight < model.contexts[row].weight:
            row = other
    context = model.contexts[row]
    context.key, context.parent_key, context.floor_bin = key, parent_key, floor_bin
    context.is_fitted, context.weight, context.prices_seen, context.fitted_at = False, 0.0, 0.0, now
    context.told = context.untold = context.curve_share = context.centre_cpm = 0.0
    for kind in range(3):
        for at in range(BINS):
            model.counts[row, kind, at] = 0
    for at in range(win_curve.WEIGHTS):
        model.curves[row, win_curve.MEAN, at] = model.curves[row, win_curve.EVIDENCE, at] = 0
    return row


@step
def observe(
    model: PriceModel,
    price_context: Record,
    floor_cpm: float,
    kind: int,
    cpm: float,
    weight: float,
    now: float,
) -> int:
    """Count an outcome at every level. A weight of -1 takes one back.

    It leaves the contexts' rows in `model.path`, and returns their number.
    """
    at = last_bin_within(cpm) if kind == ABOVE else bin_of(cpm)
    if kind == ABOVE and not 0 <= at < BINS - 1:
        return 0
    key, floor_bin = 0, bin_of(floor_cpm)
    for level in range(LEVELS):
        parent_key, key = key, _key(key, level, price_context, floor_bin)
        row = _row_of(model.contexts, key)
        if row == NONE and weight < 0:
            return level
        if row == NONE:
            row = _claim(model, key, parent_key, floor_bin if level else 0, now)
        context = model.contexts[row]
        change = max(weight, -model.counts[row, kind, at])
        model.counts[row, kind, at] += change
        context.weight += change
        context.prices_seen += 0.0 if kind == ABOVE else change
        context.told = max(context.told + (change if kind == OBSERVED else 0.0), 0.0)
        context.untold = max(context.untold + (change if kind == AT_MOST else 0.0), 0.0)
        context.is_stale, model.path[level] = True, row
        if context.weight <= change:
            # Most sites and placements are seen once. A child waits for a second outcome.
            return level + 1
    return LEVELS


@step
def observe_first_price(
    model: PriceModel, levels: int, floor_cpm: float, bid_cpm: float, is_won: bool, weight: float
) -> None:
    """Teach the win curve the outcome that `observe` has just counted at this many levels."""
    exchange = model.contexts[model.path[0]]
    if exchange.centre_cpm == 0:
        exchange.centre_cpm = bid_cpm / 2  # The first bids are not shaded.
    is_floor = floor_cpm > 0 and bin_of(bid_cpm) <= bin_of(floor_cpm)
    terms = win_curve.terms_of(bid_cpm, is_floor, exchange.centre_cpm)
    win_curve.learn_outcome(model.curves, model.path[:levels], terms, is_won, weight)


@step
def _forget(model: PriceModel, row: int, now: float) -> None:
    """Fade a context's counts by their age, and to keep their weight bounded."""
    context = model.contexts[row]
    kept = 0.5 ** (max(now - context.fitted_at, 0.0) / _HALF_LIFE_SECONDS)
    kept = min(kept, _MOST_WEIGHT / max(context.weight, 1.0))
    context.fitted_at = now
    context.weight *= kept
    context.told *= kept
    context.untold *= kept
    for at in range(win_curve.WEIGHTS):
        model.curves[row, win_curve.EVIDENCE, at] *= kept
    for kind in range(3):
        for at in range(BINS):
            model.counts[row, kind, at] *= kept


@step
def _unpack(win_chances: Array, floor_bin: int, chances: Array) -> None:
    """Turn cumulative chances into a chance for each bin, moving up those under the floor."""
    before = 0.0
    for at in range(BINS):
        total = win_chances[at] if at >= floor_bin else 0.0
        chances[at], before = max(total - before, 0.0), total


@step
def _em_step(
    counts: Array, prior: Array, prior_weight: float, chances: Array, shares: Array
) -> None:
    """Spread each censored outcome over the bins that it allows, by their present chances."""
    at_most = 0.0
    for at in range(BINS):
        at_most += chances[at]
        shares[at] = counts[AT_MOST, at] / max(at_most, 1e-12) if counts[AT_MOST, at] else 0.0
    for at in range(BINS - 2, -1, -1):
        shares[at] += shares[at + 1]
    from_losses = at_most = total = 0.0
    for at in range(BINS):
        at_most += chances[at]
        expected = counts[OBSERVED, at] + chances[at] * (shares[at] + from_losses)
        if counts[ABOVE, at]:
            from_losses += counts[ABOVE, at] / max(1 - at_most, 1e-12)
        chances[at] = expected + prior_weight * prior[at]
        total += chances[at]
    for at in range(BINS):
        chances[at] /= total


@step
def _blend_win_curve(model: PriceModel, row: int, chances: Array, means: Array) -> None:
    """Replace the context's `curve_share` of its chances with those of its win curve."""
    context, ancestor, centre_cpm = model.contexts[row], row, 0.0
    for at in range(win_curve.WEIGHTS):
        means[at] = 0.0
    for _ in range(LEVELS):
        if ancestor != NONE:
            for at in range(win_curve.WEIGHTS):
                means[at] += model.curves[ancestor, win_curve.MEAN, at]
            parent_key = model.contexts[ancestor].parent_key
            centre_cpm = model.contexts[ancestor].centre_cpm
            ancestor = _row_of(model.contexts, parent_key) if parent_key else NONE
    before = 0.0
    for at in range(BINS if centre_cpm > 0 else 0):
        total = 1.0 if at == BINS - 1 else before
        if context.floor_bin <= at < BINS - 1:
            terms = win_curve.terms_of(EDGES[at], 0 < context.floor_bin == at, centre_cpm)
            log_odds = terms.base + win_curve.correction(means, terms)
            total = max(1 / (1 + math.exp(-log_odds)), before)
        chances[at] += context.curve_share * (total - before - chances[at])
        before = total


@step
def _refit(model: PriceModel, row: int, now: float) -> None:
    """Refit a context's distribution with a few steps of EM, from where the last ones ended."""
    context = model.contexts[row]
    prior, chances, shares = model.scratch[0], model.scratch[1], model.scratch[2]
    parent = _row_of(model.contexts, context.parent_key) if context.parent_key else NONE
    has_parent = parent != NONE and model.contexts[parent].is_fitted
    if context.parent_key and not has_parent:
        return
    _forget(model, row, now)
    if has_parent:
        _unpack(model.win_chances[parent], context.floor_bin, prior)
    for at in range(BINS):
        prior[at] = chances[at] = prior[at] if has_parent else 1 / BINS
    if context.is_fitted:
        _unpack(model.win_chances[row], 0, chances)
    for _ in range(_EM_STEPS):
        _em_step(
            model.counts[row],
            prior,
            _PRIOR_WEIGHT if has_parent else _ROOT_PRIOR_WEIGHT,
            chances,
            shares,
        )
    inherited = model.contexts[parent].curve_share if has_parent else 0.0
    prior_weight = _PRIOR_WEIGHT if has_parent else 1e-3
    context.curve_share = (context.untold + prior_weight * inherited) / (
        context.untold + _WORTH_OF_A_PRICE * context.told + prior_weight
    )
    # An exchange's own curve is only the part that its floors have in common.
    if has_parent and context.curve_share > 0.01:
        _blend_win_curve(model, row, chances, shares)
    total = cost = 0.0
    for at in range(BINS):
        if total < 0.5:
            context.median_cpm = EDGES[at]
        if total < 0.8:
            context.clearing_cpm = EDGES[at]
        total += chances[at]
        cost += chances[at] * EDGES[at]
        model.win_chances[row, at], model.costs[row, at] = total, cost
    context.is_fitted, context.is_stale = True, False


@step
def price_under(model: PriceModel, row: int, bid_cpm: float, quantile: float) -> float:
    """Return a quantile of the price to beat, given that this bid won."""
    last = bin_of(bid_cpm)
    for at in range(last):
        if model.win_chances[row, at] > quantile * model.win_chances[row, last]:
            return float(EDGES[at])
    return bid_cpm


@step
def begin_sweep(model: PriceModel, refreshes: int) -> None:
    """Start a pass over the contexts, which also refits `refreshes` unchanged ones."""
    sweep = model.sweep[0]
    sweep.row, sweep.rows_left, sweep.refreshes = sweep.next_refresh, len(model.contexts), refreshes


@kernel
def refit_some(model: PriceModel, most: int, now: float) -> bool:
    """Refit up to `most` contexts of the current pass, and return whether it has more."""
    sweep = model.sweep[0]
    while sweep.rows_left and most:
        row = sweep.row % len(model.contexts)
        sweep.row, sweep.rows_left, context = row + 1, sweep.rows_left - 1, model.contexts[row]
        is_refresh = not context.is_stale and sweep.refreshes > 0 and context.key != 0
        if is_refresh:
            sweep.refreshes, sweep.next_refresh = sweep.refreshes - 1, row + 1
        if is_refresh or context.is_stale:
            _refit(model, row, now)
            most -= 1
    return bool(sweep.rows_left)
