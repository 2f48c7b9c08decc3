"""Fits the built-in predictions to the examples.

The model is a product: a line item's rate, a lift for each feature, and the cadence. Each factor is
fitted in turn against what all the others expect, so an effect that two features share counts once.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bidder_core.jit.decorators import Array
from bidder_core.learning import cadence, delays, shrinkage
from bidder_core.learning.examples import Examples, Signal, numbered
from bidder_core.learning.feature_lifts import Rows, improve_lifts
from bidder_core.learning.impression_features import (
    FAMILY_STARTS,
    PREDICTION_COUNT,
    SHARED,
    Prediction,
    own_cell,
)
from bidder_core.sliced_work import Work

ENOUGH_EVENTS = 20
"""A line item is learning until it has had these, or its prior has expected five times as many."""
_NEARLY_ENOUGH = ENOUGH_EVENTS - 0.5
"""Events start to fade at once, so a count is never quite whole."""
_SWEEPS = 2
_LEAST_ODDS = 0.2
"""Trials count as if thinned to these odds at least, so that no odd site gets an extreme lift."""
_PLACE_VARIANCE, _SHARED_VARIANCE, _OWN_VARIANCE = 0.5, 0.05, 0.02
"""The usual variances of log lifts. Sites and placements differ far more than anything else."""
_PLACES = "place", "publisher", "placement"
_LIFTS_SHAPE = FAMILY_STARTS[-1], PREDICTION_COUNT
_ROWS_CLEARED_IN_A_STEP = 2**15


class _RateDefinition(NamedTuple):
    trials: Signal
    events: tuple[Signal, ...]
    usual_delay_seconds: float
    has_cadence: bool


_CONVERSIONS = Signal.POST_CLICK_CONVERSION, Signal.POST_VIEW_CONVERSION
_RATE_DEFINITIONS = {
    Prediction.CLICK_IMP: _RateDefinition(Signal.IMPRESSION, (Signal.CLICK,), 20, True),
    Prediction.CONV_IMP: _RateDefinition(Signal.IMPRESSION, _CONVERSIONS, 3600, True),
    Prediction.CONV_CLICK: _RateDefinition(Signal.CLICK, _CONVERSIONS[:1], 3600, False),
    Prediction.VIEWABILITY: _RateDefinition(Signal.IMPRESSION, (Signal.VIEW,), 3, False),
    Prediction.VIDEO_COMPLETION: _RateDefinition(
        Signal.IMPRESSION, (Signal.COMPLETION,), 30, False
    ),
}


@dataclass
class Fit:
    """The fitted predictions. A level is a rate over its prior.

    The last axis of each array is the Prediction, except in `cadences`.
    """

    line_item_ids: Array
    advertiser_ids: Array
    levels: Array
    advertiser_levels: Array
    overall_levels: Array
    events: Array
    expected_events: Array
    """Those that its trials will bring in the end, at its fitted rate."""
    evidence: Array
    """How far it is through its learning, from 0 to 1."""
    advertiser_events: Array
    advertiser_evidence: Array
    most_own_lifts: Array
    """By advertiser."""
    cadences: Array
    lifts: Array
    """Each lift less 1, as `decision.predictions` reads them."""

    @property
    def is_known(self) -> Array:
        """Whether each line item has finished learning."""
        return np.asarray(self.evidence == 1)


class _Family(NamedTuple):
    """The examples, grouped into cells by the value of one feature."""

    numbers: Array
    """The number of each example's cell."""
    firsts: Array
    """The first example in each cell."""
    table_rows: Array
    is_own: bool
    usual_variance: float


def _family(cells: Array, family: int, usual_variance: float) -> _Family:
    """Group the examples by their cells in one family of lifts."""
    cells = cells.astype(np.int64)
    numbers, firsts = numbered(cells)
    table_rows = FAMILY_STARTS[family] + cells[firsts]
    return _Family(numbers, firsts, table_rows, family >= len(SHARED), usual_variance)


def _families(examples: Examples) -> Work[list[_Family]]:
    """Return the families in which the examples have more than one value."""
    families: list[_Family] = []
    for name in SHARED:
        variance = _PLACE_VARIANCE if name in _PLACES else _SHARED_VARIANCE
        families.append(_family(examples.feature(name), len(families), variance))
        yield
    owners = examples.advertiser_id.astype(np.uint64)
    for values in (examples.creative_id, *map(examples.feature, ("place", "device_type"))):
        cells = own_cell(owners, values.astype(np.uint64))
        families.append(_family(cells, len(families), _OWN_VARIANCE))
        yield
    return [family for family in families if len(family.firsts) > 1]


class _Design(NamedTuple):
    """The examples as numbers, which every Prediction shares."""

    examples: Examples
    now: float
    weights: Array
    line_items: Array
    advertisers: Array
    advertiser_of: Array
    """The number of each line item's advertiser."""
    priors: Array
    families: list[_Family]


def _evidence(seen: Array, expected_by_prior: Array) -> Array:
    """Return how far some counts of events are toward being enough, from 0 to 1."""
    return np.asarray(np.minimum(np.maximum(seen, expected_by_prior / 5) / _NEARLY_ENOUGH, 1))


class _Regression:
    """Fits one Prediction. `expected` is what each trial should have brought by now."""

    def __init__(self, design: _Design, prediction: Prediction, fit: Fit) -> None:
        self._design, self._prediction, self._fit = design, prediction, fit
        self._definition = definition = _RATE_DEFINITIONS[prediction]
        signals = design.examples.signal
        is_tracked = design.examples.feature("tracked") >> prediction & 1 == 1
        self.trials = np.flatnonzero(is_tracked & (signals == definition.trials))
        is_event = np.isin(np.arange(len(Signal)), definition.events)[signals]
        self._events = np.flatnonzero(is_tracked & is_event)
        self._advertiser_count = len(fit.advertiser_ids)
        self.log_lifts = [np.zeros(len(family.firsts)) for family in design.families]
        self._usual_variances = [family.usual_variance for family in design.families]
        self._variances = self._usual_variances.copy()
        self.cadence_evidence = np.zeros((2, *fit.cadences.shape))

    def _seen(self, numbers: Array, size: int) -> Array:
        """Sum the events' weights by group, given the group of each event."""
        return np.bincount(numbers, self._design.weights[self._events], size).astype(float)

    def run(self, like: "_Regression | None") -> Work[None]:
        """Fit the factors in turn. With `like`, start from its lifts and add to its cadence."""
        design, trials = self._design, self.trials
        self._items, self._advertisers = design.line_items[trials], design.advertisers[trials]
        self._expected = design.weights[trials] * design.priors[self._items, self._prediction]
        self._levels, self._maturity = np.ones(len(design.priors)), np.ones(len(trials))
        self._cadences = np.ones_like(self._fit.cadences)
        self._rows = np.concatenate([trials, self._events])
        self._row_lifts = np.ones(len(self._rows))
        yield
        if like:
            yield from self._start_from(like)
        thinning = self._typical_weights(trials), self._typical_weights(self._events)
        yield
        for _ in range(_SWEEPS if len(self._events) else 1):
            yield from self._fit_delays()
            self._fit_levels()
            yield
            if len(self._events):
                yield from self._fit_lifts(*thinning)
            if self._definition.has_cadence:
                self._fit_cadence(self._noise(), like.cadence_evidence if like else 0.0)
                yield
        self._fit_levels()
        eventual = np.bincount(self._items, self._expected / self._maturity, len(self._levels))
        self._fit.expected_events[:, self._prediction] = eventual
        for own, other in zip(self.log_lifts, like.log_lifts if like else (), strict=False):
            own += other

    def _start_from(self, like: "_Regression") -> Work[None]:
        """Apply another prediction's lifts, from which these will differ only a little."""
        for family, log_lifts in zip(self._design.families, like.log_lifts, strict=True):
            self._row_lifts *= np.exp(log_lifts)[family.numbers[self._rows]]
            yield
        self._expected *= self._row_lifts[: len(self.trials)]
        self._variances = [min(variance, _SHARED_VARIANCE) for variance in self._variances]
        self._usual_variances = self._variances.copy()

    def _noise(self) -> float:
        """Return the variance of a count over its mean. Thinning puts it above 1."""
        weights = self._design.weights[self._events]
        thinned = 1 - 1 / np.maximum(self._design.examples.weight[self.trials], 1)
        of_trials = (self._expected * thinned) @ self._expected / (self._expected.sum() + 1e-12)
        return float(max(weights @ weights / (weights.sum() + 1e-12) + of_trials, 1.0))

    def _fit_delays(self) -> Work[None]:
        """Scale each trial's expected events by the share that should have come by now."""
        design, size = self._design, self._advertiser_count * delays.BINS
        bins, _ = delays.bins_of(design.examples.delay_seconds[self._events])
        seen = self._seen(design.advertisers[self._events] * delays.BINS + bins, size)
        bins, progress = delays.bins_of(design.now - design.examples.bid_at[self.trials] + 1)
        yield
        eventual = self._expected / self._maturity
        self._maturity = 1e-6 + delays.maturities(
            self._advertisers * delays.BINS + bins,
            progress,
            eventual,
            seen.reshape(-1, delays.BINS),
            delays.prior_shares(self._definition.usual_delay_seconds),
        )
        self._expected = eventual * self._maturity
        yield

    def _fit_levels(self) -> None:
        """Fit the overall rate, and each advertiser's and line item's."""
        design, fit, prediction, count = (
            self._design,
            self._fit,
            self._prediction,
            len(self._levels),
        )
        seen = self._seen(design.line_items[self._events], count)
        expected = np.bincount(self._items, self._expected, count) / self._levels
        found = shrinkage.levels(seen, expected, design.advertiser_of, self._advertiser_count)
        self._expected *= (found.by_line_item / self._levels)[self._items]
        self._levels = fit.levels[:, prediction] = found.by_line_item
        fit.overall_levels[prediction], fit.advertiser_levels[:, prediction] = found[:2]
        fit.events[:, prediction], fit.evidence[:, prediction] = seen, _evidence(seen, expected)
        owners, owner_count = design.advertiser_of, self._advertiser_count
        fit.advertiser_events[:, prediction] = pooled = np.bincount(owners, seen, owner_count)
        pooled_expected = np.bincount(owners, expected, owner_count)
        fit.advertiser_evidence[:, prediction] = _evidence(pooled, pooled_expected)

    def _typical_weights(self, examples: Array) -> Array:
        """Return, by line item, how many the example of a typical trial or event stands for."""
        items, weights = self._design.line_items[examples], self._design.examples.weight[examples]
        count = len(self._levels)
        squares, total = np.bincount(items, weights**2, count), np.bincount(items, weights, count)
        return np.asarray((squares + 1e-9) / (total + 1e-9))

    def _fit_lifts(self, trial_weights: Array, event_weights: Array) -> Work[None]:
        """Fit the lifts of each feature in turn, given each line item's typical weights."""
        design, trial_count = self._design, len(self.trials)
        items, thinning = design.line_items[self._rows], trial_weights / event_weights
        usual_odds = design.priors[:, self._prediction] * self._levels * thinning
        odds = np.maximum(usual_odds, _LEAST_ODDS)[items] * self._row_lifts
        weights = np.concatenate(
            [self._expected / odds[:trial_count], design.weights[self._events]]
        )
        rows = Rows(self._rows, trial_count, weights / event_weights[items], odds.copy())
        yield
        common_factor = 1.0
        for at, family in enumerate(design.families):
            variances = self._variances[at], self._usual_variances[at]
            found = improve_lifts(rows, family.numbers, self.log_lifts[at], *variances)
            self._variances[at] = found.variance
            common_factor *= found.common_factor
            yield
        changes = rows.odds / odds
        self._expected *= changes[:trial_count]
        self._row_lifts *= changes / common_factor
        self._levels = self._levels * common_factor

    def _fit_cadence(self, noise: float, other_evidence: Array | float) -> None:
        """Fit each advertiser's cadence table."""
        design, before = self._design, self._cadences
        cells = design.advertisers * cadence.CELLS + design.examples.feature("cadence_cell")
        seen = self._seen(cells[self._events], before.size).reshape(before.shape)
        expected = np.bincount(cells[self.trials], self._expected, before.size)
        self.cadence_evidence = np.array([seen, expected.reshape(before.shape) / before]) / noise
        self._cadences = shrinkage.cadence_tables(*self.cadence_evidence + other_evidence)
        self._expected *= (self._cadences / before).ravel()[cells[self.trials]]
        self._fit.cadences = self._cadences

    def store_lifts(self) -> Work[None]:
        """Write the lifts into the fit, with the highest that each advertiser has."""
        design, fit = self._design, self._fit
        for family, log_lifts in zip(design.families, self.log_lifts, strict=True):
            if log_lifts.any():
                lifts = np.exp(log_lifts)
                fit.lifts[family.table_rows, self._prediction] = np.maximum(lifts, 1e-4) - 1
                if family.is_own:
                    most = np.ones(self._advertiser_count)
                    np.maximum.at(most, design.advertisers[family.firsts], lifts)
                    fit.most_own_lifts[:, self._prediction] *= most
                yield


def unfitted(line_item_ids: Array, advertiser_ids: Array, lifts: Array | None = None) -> Fit:
    """Return a fit that leaves the catalog's priors as they are. Any `lifts` must be all 0."""
    by_item, by_advertiser = (
        (len(line_item_ids), PREDICTION_COUNT),
        (len(advertiser_ids), PREDICTION_COUNT),
    )
    return Fit(
        line_item_ids=line_item_ids,
        advertiser_ids=advertiser_ids,
        levels=np.ones(by_item),
        advertiser_levels=np.ones(by_advertiser),
        overall_levels=np.ones(PREDICTION_COUNT),
        events=np.zeros(by_item),
        expected_events=np.zeros(by_item),
        evidence=np.zeros(by_item),
        advertiser_events=np.zeros(by_advertiser),
        advertiser_evidence=np.zeros(by_advertiser),
        most_own_lifts=np.ones(by_advertiser),
        cadences=np.ones((len(advertiser_ids), cadence.CELLS)),
        lifts=np.zeros(_LIFTS_SHAPE, np.float32) if lifts is None else lifts,
    )


def fit_examples(
    examples: Examples,
    priors_of: Callable[[Array], Array],
    now: float,
    spare_lifts: Array | None = None,
) -> Work[Fit]:
    """Fit every prediction. `priors_of` turns line items' ids into their priors.

    `spare_lifts` is the table of an earlier fit that nothing reads any more. It is used again,
    since a new one has 8 MB, and the bids would wait for its pages.
    """
    if spare_lifts is not None:
        for start in range(0, len(spare_lifts), _ROWS_CLEARED_IN_A_STEP):
            spare_lifts[start : start + _ROWS_CLEARED_IN_A_STEP] = 0
            yield
    line_items, item_firsts = numbered(examples.line_item_id)
    yield
    advertisers, advertiser_firsts = numbered(examples.advertiser_id)
    fit = unfitted(
        examples.line_item_id[item_firsts], examples.advertiser_id[advertiser_firsts], spare_lifts
    )
    yield
    design = _Design(
        examples,
        now,
        examples.weight * examples.kept_share(now),
        line_items,
        advertisers,
        advertisers[item_firsts],
        priors_of(fit.line_item_ids),
        (yield from _families(examples)),
    )
    clicks = None
    for prediction in Prediction:
        regression = _Regression(design, prediction, fit)
        yield
        if len(regression.trials):
            # Conversions are too few to judge each site by, so they start from the fit of clicks.
            yield from regression.run(clicks if prediction is Prediction.CONV_IMP else None)
            yield from regression.store_lifts()
            clicks = regression if prediction is Prediction.CLICK_IMP else None
    return fit
