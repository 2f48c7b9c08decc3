"""The billing code: one byte that says how late a bid may be billed, from its medium and `imp.exp`.

The byte travels in the lowest bits of the time of the bid, where it is worth under 0.2 ms. So the
bid's token keeps its layout, and a notice can be matched with the sums that its bid went into.
"""

import math
from enum import IntEnum, auto

import numpy as np

from bidder_core.jit.decorators import Record, step


class Medium(IntEnum):
    """Kinds of impression that are billed after different delays. These numbers are stored."""

    WEB_DISPLAY = 0
    APP_BANNER = auto()
    APP_NATIVE = auto()
    INTERSTITIAL = auto()
    WEB_VIDEO = auto()
    """This and the next include audio."""
    APP_VIDEO = auto()
    TELEVISION = auto()
    OUT_OF_HOME = auto()


USUAL_DELAY_SECONDS = (60, 300, 600, 1800, 1800, 1800, 3600, 7200)
"""By Medium: how long an exchange may take to bill, after OpenRTB's implementation notes (7.2)."""

EXPIRY_SECONDS = (
    *(0, 5, 10, 15, 20, 30, 45, 60, 90, 120, 180, 240, 300, 450, 600, 900, 1200, 1500, 1800),
    *(2700, 3600, 5400, 7200, 10_800, 14_400, 21_600, 28_800, 43_200, 64_800, 86_400, 129_600),
    172_800,
)
"""`imp.exp` is rounded up to one of these, and 0 stands for none. Their order is stored."""

FIRST_CODED_SERIAL = 2**47
"""A bid with a lower serial number was made by a version that wrote no billing code."""

_MEDIA, _CODES = len(Medium), 256
_STEPS_IN_A_SECOND = 2.0**21
"""A double holds any time before the year 2106 to this precision."""
_EXPIRIES = np.array(EXPIRY_SECONDS)


@step
def _medium_of(impression: Record, ad: Record) -> int:
    """Return the Medium of an ad in an impression."""
    if impression.quantity != 1:
        return Medium.OUT_OF_HOME.value
    if impression.is_tv:
        return Medium.TELEVISION.value
    if ad.is_stream:
        return Medium.APP_VIDEO.value if impression.is_app else Medium.WEB_VIDEO.value
    if impression.is_interstitial:
        return Medium.INTERSTITIAL.value
    if impression.is_app:
        return Medium.APP_NATIVE.value if ad.is_native else Medium.APP_BANNER.value
    return Medium.WEB_DISPLAY.value


@step
def billing_code(impression: Record, ad: Record) -> int:
    """Return the code of a bid for this ad on this impression."""
    expiry = 0
    while expiry < len(_EXPIRIES) - 1 and _EXPIRIES[expiry] < impression.expiry_seconds:
        expiry += 1
    return expiry * _MEDIA + _medium_of(impression, ad)


@step
def with_code(time: float, code: int) -> float:
    """Return the time with the billing code in its lowest bits. It stays in the same second."""
    steps = math.floor(time * _STEPS_IN_A_SECOND)
    return (steps - steps % _CODES + code) / _STEPS_IN_A_SECOND


@step
def code_in(coded_time: float) -> int:
    """Return the billing code that `with_code` put in a time."""
    return int(coded_time * _STEPS_IN_A_SECOND) % _CODES


def medium_in(code: int) -> Medium:
    """Return the Medium of a billing code."""
    return Medium(code % _MEDIA)


def expiry_in(code: int) -> int:
    """Return the `imp.exp` of a billing code in seconds, or 0 if there was none."""
    return EXPIRY_SECONDS[code // _MEDIA]
