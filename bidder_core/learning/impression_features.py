"""What is predicted, and the 16 bytes about an impression that it is predicted from.

The bytes travel in the bid's token and then in the journal, so every worker learns from the
same examples. Their layout and their hashes are stored, and must not change.
"""

from enum import IntEnum, auto
from itertools import accumulate
from typing import Any

import numpy as np

from bidder_core.hashing import GOLDEN
from bidder_core.jit.decorators import fields, record


class Prediction(IntEnum):
    CLICK_IMP = 0
    CONV_IMP = auto()
    CONV_CLICK = auto()
    VIEWABILITY = auto()
    VIDEO_COMPLETION = auto()


# Compiled code can index an array with a plain integer, but not with a member of an enum.
PREDICTION_COUNT = len(Prediction)
CLICKS, CONVERSIONS = Prediction.CLICK_IMP.value, Prediction.CONV_IMP.value
VIEWS, COMPLETIONS = Prediction.VIEWABILITY.value, Prediction.VIDEO_COMPLETION.value

IMPRESSION_FEATURES = record(
    place="<u2",  # the site or app
    publisher="<u2",
    placement="<u2",
    view_band="u1",
    position="u1",
    size="u1",
    device_type="u1",
    os_family="u1",
    country="u1",
    exchange="u1",
    hour="u1",
    # The rest depend on who is bidding.
    cadence_cell="u1",
    tracked="u1",  # a bit for each Prediction whose events can be seen; a token takes the top one
)
SHARED = fields(IMPRESSION_FEATURES)[:-2]
"""The features whose lifts all advertisers share. Of two that tell the same, the first counts."""

OWN_FAMILIES = 3
"""An advertiser's own lifts: by creative, by place and by device type."""
OWN_CELLS = 2**16

_SIZES = [256 ** IMPRESSION_FEATURES[name].itemsize for name in SHARED] + [OWN_CELLS] * OWN_FAMILIES
FAMILY_STARTS = (0, *accumulate(_SIZES))
"""The first row of each family in the table of lifts, and then the table's length."""
FIRST_OWN_FAMILY = len(SHARED)


def own_cell(advertiser_id: Any, value: Any) -> Any:
    """Return the cell of an advertiser's own lift for a value. It takes uint64s, or arrays."""
    mixed = (advertiser_id * np.uint64(GOLDEN) + value) * np.uint64(0xFF51AFD7ED558CCD)
    return mixed >> np.uint64(48)
