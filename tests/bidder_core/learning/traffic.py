"""Impressions and their events, drawn from rates that a test chooses."""

import numpy as np

from bidder_core.learning.examples import Examples, Signal
from bidder_core.learning.fitting import fit_examples
from bidder_core.learning.impression_features import (
    FAMILY_STARTS,
    IMPRESSION_FEATURES,
    PREDICTION_COUNT,
    SHARED,
)
from bidder_core.sliced_work import finish

NOW, DAY = 1_800_000_000.0, 86_400
PRIOR = 0.001


def impressions(rng, count, *, seconds=DAY, line_item=1, advertiser=1, **features):
    """Spread evenly over the `seconds` up to NOW. Each option is one value, or one a row."""
    profiles = np.zeros(count, IMPRESSION_FEATURES)
    profiles["tracked"] = 255
    for name, values in features.items():
        profiles[name] = values
    line_items, advertisers = (np.zeros(count, np.int64) + ids for ids in (line_item, advertiser))
    return Examples(
        np.zeros(count, np.int8),
        line_items,
        advertisers,
        advertisers.copy(),
        np.sort(NOW - seconds * rng.random(count)),
        np.zeros(count, np.float32),
        np.ones(count),
        profiles.view(f"S{IMPRESSION_FEATURES.itemsize}"),
    )


def events(rng, trials, rates, signal=Signal.CLICK, delays=0.5):
    """Those that have come by NOW."""
    delays = np.zeros(trials.size, np.float32) + delays
    has_come = (rng.random(trials.size) < rates) & (trials.bid_at + delays <= NOW)
    marked = trials._replace(signal=np.full(trials.size, signal, np.int8), delay_seconds=delays)
    return Examples(*(column[has_come] for column in marked))


def joined(*parts):
    return Examples(*map(np.concatenate, zip(*parts, strict=True)))


def fitted(*parts):
    return finish(
        fit_examples(joined(*parts), lambda ids: np.full((len(ids), PREDICTION_COUNT), PRIOR), NOW)
    )


def predicted(fit, trials, target):
    """But for the advertiser's own lifts."""
    levels = dict(zip(fit.line_item_ids.tolist(), fit.levels[:, target], strict=True))
    rates = PRIOR * np.array([levels[number] for number in trials.line_item_id.tolist()])
    for name, start in zip(SHARED, FAMILY_STARTS, strict=False):
        rates *= 1 + fit.lifts[start + trials.feature(name).astype(int), target]
    return rates
