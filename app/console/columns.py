"""Arrays as JSON has them, with null for a figure that does not exist."""

import math

import numpy as np

from bidder_core.jit import Array


def ratio(part: Array, whole: Array) -> Array:
    shares: Array = part / np.where(whole > 0, whole, np.nan)
    return shares


def column(values: Array) -> list[float | None]:
    return [None if math.isnan(n) else n for n in values.astype(float).round(9).tolist()]
