"""Draws the conversion rate from the click rate, while conversions are too few to show it."""

from typing import NamedTuple

import numpy as np

from bidder_core.jit.decorators import Array
from bidder_core.learning.fitting import ENOUGH_EVENTS
from bidder_core.learning.impression_features import CLICKS, CONVERSIONS, Prediction

_AFTER_CLICKS = Prediction.CONV_CLICK.value


class Counts(NamedTuple):
    """What a fit knows, with a row for each line item and a column for each Prediction."""

    events: Array
    evidence: Array


def _weight_of_clicks(counts: Counts) -> Array:
    """Return a weight that rises with the evidence on clicks, and falls with the conversions."""
    lacking = np.maximum(1 - counts.events[:, CONVERSIONS] / ENOUGH_EVENTS, 0)
    return np.asarray(counts.evidence[:, CLICKS] * lacking)


def rates_by_clicks(rates: Array, own: Counts, advertisers: Counts) -> Array:
    """Return each line item's `conv_imp`, moved toward its `click_imp` times its `conv_click`.

    A line item with few clicks of its own has its advertiser's rates, and so follows its
    advertiser's counts. With no evidence on clicks, the rate is exactly as it was.
    """
    borrowed = 1 - own.evidence[:, CLICKS]
    weight = _weight_of_clicks(own) + borrowed * _weight_of_clicks(advertisers)
    # `conv_click` leaves out the conversions that follow a view alone.
    events = own.events + borrowed[:, None] * (advertisers.events - own.events)
    with_views = (events[:, CONVERSIONS] + 1) / (events[:, _AFTER_CLICKS] + 1)
    derived, direct = rates[:, CLICKS] * rates[:, _AFTER_CLICKS] * with_views, rates[:, CONVERSIONS]
    is_usable = (derived > 0) & (direct > 0)  # A prior of 0 is meant.
    ratio = np.divide(derived, direct, out=np.ones(len(rates)), where=is_usable)
    return np.asarray(np.minimum(direct * ratio**weight, 1))
