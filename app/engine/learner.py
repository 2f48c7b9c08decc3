"""Keeps the booked events that predictions learn from, and puts each new fit into the tables."""

import numpy as np

from app.catalog.compiler import CompiledCatalog
from app.catalog.schema.line_items import Priors
from bidder_core.jit.decorators import NONE, Array
from bidder_core.learning.conversions import Counts, rates_by_clicks
from bidder_core.learning.examples import MOST_EXAMPLES, Examples, merged
from bidder_core.learning.fitting import fit_examples, unfitted
from bidder_core.learning.impression_features import CONVERSIONS, Prediction
from bidder_core.sliced_work import Work, finish

_MANY_NEW_EVENTS = 0.05
"""New events that are this share of all the events so far make a refit due at once."""
_MOST_QUIET_SECONDS = 600.0
"""The longest time between two fits when no events come."""
_MOST_PARTS = 100
"""More parts than this are joined, which takes a fraction of a millisecond."""
_BENEFIT_EVENTS = 3.0
"""A boost stops at the rate that a line item would show if it had had this many more events."""
_MOST_BOOST = 32.0
_DEFAULT_PRIORS = np.array([getattr(Priors(), target.name.lower()) for target in Prediction])


def _look_up(ids: Array, known_ids: Array, values: Array, others: Array | float) -> Array:
    """Return the row of `values` for each id, or that of `others` for an id that is not known."""
    found = np.empty((len(ids), *values.shape[1:]), values.dtype)
    found[:] = others
    if len(known_ids):
        order = np.argsort(known_ids)
        rows = order[np.searchsorted(known_ids, ids, sorter=order) % len(order)]
        is_known = known_ids[rows] == ids
        found[is_known] = values[rows[is_known]]
    return found


class Learner:
    """Holds one worker's examples and its latest fit."""

    def __init__(self) -> None:
        self.is_on = True
        self.parts: list[Examples] = []
        self.fit = unfitted(np.zeros(0, np.int64), np.zeros(0, np.int64))
        self.is_published = False
        """Whether the kernel's tables have the latest fit."""
        self._published_lifts = self.fit.lifts
        self._spare_lifts: Array | None = None
        """The lifts that bids read before the last `publish`, which the next fit writes over."""
        self._new_events = self._events = 0.0
        self._fitted_at = self._last_event_at = 0.0
        self._is_fitting = False
        self._ids = np.zeros(0, np.int64)
        self._items: Array = np.zeros(0)
        self.boosts = np.ones(0)
        """For each line item, the factor by which the rate that it relies on is raised."""
        self.most_boosts = np.ones(0)
        """The highest factors that their events so far allow."""
        self._boosted_rates = np.zeros(0)
        """The rates that the boosts are to give, or 0. A fit that nears one lowers its boost."""

    def configure(self, compiled: CompiledCatalog) -> None:
        """Take a new catalog's line items, which the next `publish` writes to."""
        ids = np.array([item.id for item in compiled.line_items], np.int64)
        items, before = compiled.tables.line_items, self._ids
        self._boosted_rates = _look_up(ids, before, self._boosted_rates, 0)
        if len(before):  # Under another goal, the rate is that of another event.
            relied_on = _look_up(ids, before, self._items["relies_on"], NONE)
            self._boosted_rates[relied_on != items["relies_on"]] = 0
        self._ids, self._items = ids, items
        self.boosts, self.most_boosts = np.ones(len(ids)), np.ones(len(ids))
        self.is_published = False
        self._new_events += bool(self.parts)  # The priors may have changed.

    def add(self, examples: Examples) -> None:
        """Keep these examples for the next fit."""
        self.parts.append(examples)
        self._new_events += examples.size
        latest = (examples.bid_at + examples.delay_seconds).max(initial=self._last_event_at)
        self._last_event_at = float(latest)
        if self._is_fitting:
            return
        if self._new_events > MOST_EXAMPLES:
            # Only a long journal, read at the start, comes faster than it is fitted.
            self.parts, self._new_events = [finish(merged(self.parts, self._last_event_at))], 1
        elif len(self.parts) > _MOST_PARTS:
            # Each batch adds a part. Bids wait for this, so the large first one is not copied.
            self.parts[1:] = [finish(merged(self.parts[1:], self._last_event_at))]

    def is_due(self, now: float, patience_seconds: float) -> bool:
        """Return whether it is time to refit.

        A fit ages even without new events, since a click that has not come is evidence too.
        """
        if not self.parts or self._is_fitting:
            return False
        quiet_seconds = 0.0 if self._new_events else (now - self._last_event_at) / 4
        wait_seconds = max(patience_seconds, min(quiet_seconds, _MOST_QUIET_SECONDS))
        is_recent = 0 <= now - self._fitted_at < wait_seconds
        return not is_recent or self._new_events > _MANY_NEW_EVENTS * self._events

    def refit(self, now: float) -> Work[None]:
        """Fit the predictions to all the examples, in steps between which bids can be made."""
        count, self._new_events, self._fitted_at, self._is_fitting = len(self.parts), 0, now, True
        try:
            examples = yield from merged(self.parts[:count], now)
            self.parts[:count], self._events = [examples], examples.weight.sum()
            spare_lifts, self._spare_lifts = self._spare_lifts, None
            self.fit = yield from fit_examples(examples, self._priors_of, now, spare_lifts)
            self.is_published = False
        finally:
            self._is_fitting = False

    def _priors_of(self, ids: Array) -> Array:
        """Return each line item's priors.

        One that was deleted, or whose prior is 0, gets a usual prior, so its events still count.
        """
        priors = np.where(self._items["priors"] > 0, self._items["priors"], _DEFAULT_PRIORS)
        usual = np.median(priors, axis=0) if len(priors) else _DEFAULT_PRIORS
        return _look_up(ids, self._ids, priors, usual)

    def publish(self, cadences: Array) -> None:
        """Write the fit into the catalog's line items, and into `cadences`."""
        fit, items = self.fit, self._items

        def of_advertisers(values: Array, others: Array | float) -> Array:
            return _look_up(items["advertiser_id"], fit.advertiser_ids, values, others)

        inherited = of_advertisers(fit.advertiser_levels, fit.overall_levels)
        levels = _look_up(self._ids, fit.line_item_ids, fit.levels, inherited)
        rates = np.minimum(items["priors"] * levels, 1)
        rates[:, CONVERSIONS] = rates_by_clicks(
            rates,
            Counts(self._of_line_items(fit.events), self._of_line_items(fit.evidence)),
            Counts(
                of_advertisers(fit.advertiser_events, 0), of_advertisers(fit.advertiser_evidence, 0)
            ),
        )
        items["is_known"] = self._of_line_items(fit.is_known)
        items["rates"] = self._boosted(rates, items["priors"] * levels)
        items["most_own_lifts"] = of_advertisers(fit.most_own_lifts, 1)
        accounts, firsts = np.unique(items["advertiser_account"], return_index=True)
        cadences[accounts] = _look_up(
            items["advertiser_id"][firsts], fit.advertiser_ids, fit.cadences, 1
        )
        is_shaped = of_advertisers((fit.cadences != 1).any(axis=1), False)
        items["has_cadence_table"] = items["takes_cadence"] & is_shaped
        most = of_advertisers(fit.cadences.max(axis=1, initial=0), 1)
        items["most_cadence"] = np.where(items["has_cadence_table"], most, 1)
        if fit.lifts is not self._published_lifts:
            self._spare_lifts, self._published_lifts = self._published_lifts, fit.lifts
        self.is_published = True

    def _of_line_items(self, values: Array) -> Array:
        """Return the fit's values for the catalog's line items, with 0 for one that it lacks."""
        return _look_up(self._ids, self.fit.line_item_ids, values, 0)

    def _boosted(self, rates: Array, fitted_rates: Array) -> Array:
        """Raise the rate that each boosted line item relies on, as far as its events allow.

        `fitted_rates` are those at which the fit counted the expected events.
        """
        relied_on = np.arange(len(rates)), self._items["relies_on"]
        own = np.maximum(rates[relied_on], 1e-300)
        seen = self._of_line_items(self.fit.events)[relied_on]
        expected = self._of_line_items(self.fit.expected_events)[relied_on]
        expected *= own / np.maximum(fitted_rates[relied_on], 1e-300)
        most = np.clip((seen + _BENEFIT_EVENTS) / (expected + 1e-9), 1, _MOST_BOOST)
        may_boost = self.is_on & self.learning() & self._items["explores"] & (rates[relied_on] > 0)
        self.most_boosts = np.where(may_boost, np.minimum(most, 1 / own), 1.0)
        self.boosts = np.clip(self._boosted_rates / own, 1, self.most_boosts)
        rates[relied_on] *= self.boosts
        self._boosted_rates = np.where(self.boosts > 1, rates[relied_on], 0)
        return rates

    def scale_boosts(self, rows: Array, factor: float) -> None:
        """Multiply these line items' boosts at the next `publish`. A factor of 0 ends them."""
        if len(rows):
            rates = self._items["rates"][rows, self._items["relies_on"][rows]]
            self._boosted_rates[rows], self.is_published = factor * rates, False

    def learning(self) -> Array:
        """Return, for each line item, whether its value rests on a rate that is not yet known."""
        relies_on = self._items["relies_on"]
        is_known = self._items["is_known"][np.arange(len(relies_on)), relies_on]
        return np.asarray((relies_on >= 0) & (is_known == 0))
