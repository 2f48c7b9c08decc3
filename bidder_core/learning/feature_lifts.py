"""Fits the lifts of one feature, as one step of a logistic regression with a ridge penalty.

Most impressions are thinned away while the clicks are kept, so a site with three clicks may have no
impression left, and its count over its expected count means nothing. The regression asks instead
whether an example is an event or a trial. The odds of that are the rate times the weight of a
trial, so the lifts are the same, and no cell is trusted beyond the examples that it has.
"""

import math
from typing import NamedTuple

import numpy as np

from bidder_core.jit.decorators import Array, Record, kernel, record, step

_CELL = record(
    events="f8",
    expected="f8",  # the events that its trials should have had
    excess="f8",  # of events over those expected, which is the slope of the log likelihood
    information="f8",  # the curvature of the log likelihood
    mean_information="f8",  # the same, on the way to the cell's new lift
    change="f8",  # the factor by which this step moves its odds
    target="f8",  # the log lift that the cell's own examples ask for, times `mean_information`
)
_ROUNDS = 4
_MOST_VARIANCE = 9.0
_MOST_LOG_LIFT = 9.0
_LEAST_MEAN_LIFT = 0.85


class Rows(NamedTuple):
    """The trials and the events of one prediction."""

    examples: Array
    """The number of each row's example. The trials come first."""
    trial_count: int
    weights: Array
    odds: Array
    """The odds that an example like this one is an event."""


class Step(NamedTuple):
    """What a step found, besides the lifts."""

    variance: float
    """That of the feature's true log lifts."""
    common_factor: float
    """The part of the change that all cells share, which belongs in the line items' rates."""


@step
def _add_up(rows: Rows, cell_numbers: Array, cells: Array) -> None:
    """Sum the rows' evidence by cell."""
    for row in range(len(rows.examples)):
        cell, weight = cells[cell_numbers[rows.examples[row]]], rows.weights[row]
        chance = rows.odds[row] / (1 + rows.odds[row])
        events = weight if row >= rows.trial_count else 0.0
        cell.events += events
        cell.expected += (weight - events) * rows.odds[row]
        cell.excess += events - weight * chance
        cell.information += weight * chance * (1 - chance)


@step
def _aim(cell: Record, log_lift: float, variance: float) -> None:
    """Set a cell's target.

    Newton's step would overshoot a large lift, so the curvature is averaged over the whole step.
    """
    ratio = (cell.events + 1 / variance) / (max(cell.events - cell.excess, 0.0) + 1 / variance)
    logarithmic_mean = (1 + 4 * math.sqrt(ratio) + ratio) / 6
    cell.mean_information = cell.information * logarithmic_mean
    cell.target = cell.excess + cell.mean_information * log_lift


@step
def _centre(cells: Array, variance: float) -> float:
    """Return the log lift that the cells have in common."""
    total, weight = 0.0, 1e-9
    for cell in cells:
        share = 1 / (1 + cell.mean_information * variance)
        total += cell.target * share
        weight += cell.mean_information * share
    return min(max(total / weight, -_MOST_LOG_LIFT), _MOST_LOG_LIFT)


@step
def _shrunk(cell: Record, centre: float, variance: float) -> float:
    """Return a cell's likeliest log lift."""
    apart = (cell.target - cell.mean_information * centre) / (cell.mean_information + 1 / variance)
    return float(min(max(apart, -_MOST_LOG_LIFT), _MOST_LOG_LIFT))


@step
def _variance(cells: Array, variance: float, usual_variance: float) -> float:
    """Estimate the variance again, by MacKay's rule, with one extra cell nearer the usual."""
    centre = _centre(cells, variance)
    squares, known_cells = math.sqrt(usual_variance * variance), 1.0
    for cell in cells:
        squares += _shrunk(cell, centre, variance) ** 2
        known_cells += 1 - 1 / (1 + cell.mean_information * variance)
    return min(squares / known_cells, _MOST_VARIANCE)


@step
def _move_lifts(cells: Array, log_lifts: Array, variance: float) -> float:
    """Give each cell its new lift and its change, and return the factor that they share.

    The mean lift of the trials has a lower limit. A value that is new has a lift of 1, and one odd
    site must not put every new site far above the mean.
    """
    centre = _centre(cells, variance)
    common_factor, lifted, unlifted = math.exp(centre), 1e-300, 1e-300
    for at in range(len(cells)):
        cell = cells[at]
        # The log lift of a cell with no trials would otherwise grow in proportion to its events.
        lift = min(math.exp(_shrunk(cell, centre, variance)), 1 + variance * cell.events)
        former = math.exp(log_lifts[at])
        cell.change, log_lifts[at] = common_factor * lift / former, math.log(lift)
        lifted += cell.expected * lift / former
        unlifted += cell.expected / former
    shortfall = min(lifted / unlifted / _LEAST_MEAN_LIFT, 1.0)
    for at in range(len(cells)):
        log_lifts[at] -= math.log(shortfall)
    return common_factor * shortfall


@kernel
def _improve(
    rows: Rows,
    cell_numbers: Array,
    cells: Array,
    log_lifts: Array,
    variance: float,
    usual_variance: float,
) -> tuple[float, float]:
    """Do the work of `improve_lifts`."""
    _add_up(rows, cell_numbers, cells)
    for at in range(len(cells)):
        _aim(cells[at], log_lifts[at], variance)
    for _ in range(_ROUNDS):
        variance = _variance(cells, variance, usual_variance)
    common_factor = _move_lifts(cells, log_lifts, variance)
    for row in range(len(rows.examples)):
        rows.odds[row] *= cells[cell_numbers[rows.examples[row]]].change
    return variance, common_factor


def improve_lifts(
    rows: Rows, cell_numbers: Array, log_lifts: Array, variance: float, usual_variance: float
) -> Step:
    """Move `log_lifts` toward their best values, and the rows' odds with them.

    `cell_numbers` has the cell of each example. `variance` is the last estimate.
    """
    cells = np.zeros(len(log_lifts), _CELL)
    return Step(*_improve(rows, cell_numbers, cells, log_lifts, variance, usual_variance))


def warm_up() -> None:
    """Call the kernel once, which loads it from the cache or compiles it."""
    numbers, nothing = np.zeros(0, np.int64), np.zeros(0)
    improve_lifts(Rows(numbers, 0, nothing, nothing), numbers, nothing, 1.0, 1.0)
