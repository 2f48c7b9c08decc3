"""The input and the result of a consent check."""

from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np

from bidder_core.jit.decorators import Array, record


class PrivacySignal(IntEnum):
    """The signal that forbids tracking a user. Their names are those that `explain` prints."""

    NONE = 0
    LMT = auto()
    DNT = auto()
    COPPA = auto()
    GPC = auto()
    US_PRIVACY = auto()
    GPP = auto()
    GDPR = auto()
    PERSONALIZATION = auto()
    LGPD = auto()
    OPT_OUT = auto()


TRACK, ATTRIBUTE, LOCATE = 1, 2, 4
"""What a string can allow, as bits: using the user's id and data, attributing a conversion by that
id, and using the precise location. The last two count only together with the first."""
NOTHING, EVERYTHING = 0, TRACK | ATTRIBUTE | LOCATE

UNKNOWN_SECTION = 28
"""It stands for this GPP section id and every higher one."""
PURPOSE_BITS = 24

TCF_VENDOR = record(
    id="i8",  # 0 if the catalog gives none
    interests="i8",  # the purposes registered on legitimate interest, or in Canada implied consent
    flexible="i8",  # the purposes whose legal basis a publisher may change
)
"""The bidder's entry in a Global Vendor List."""
TCF_VENDORS = record(europe=TCF_VENDOR, canada=TCF_VENDOR)

SIGNALS = record(
    gdpr="i8",  # the flag, or NONE if there is none
    is_in_europe="?",
    has_provider_consent="?",  # the exchange says that the user has consented to us, outside TCF
    section_ids="i8",  # what `gpp_sid` names; see `section_bit`
    tc_strings=("i8", 4),  # this and the next two have a span for each place that may hold one
    gpp_strings=("i8", 2),
    us_privacy_strings=("i8", 2),
    gpp_tc_strings=("i8", 2),  # the check itself puts each GPP string's TCF section here
)
"""The privacy strings of one request, and what is known of where they apply."""

VERDICT_FIELDS = {
    "privacy_signal": "i8",
    "gdpr_applies": "i8",
    "may_attribute": "i8",  # whether a conversion may be attributed by the user's id
    "may_locate": "i8",  # whether latitude and longitude may be used
}
"""The fields that a check writes."""

BIT_READER = record(start="i8", size="i8", offset="i8", has_failed="?")
"""A place in a consent string. Its size and its offset are in bits."""


class ConsentState(NamedTuple):
    """The arrays that a check works in."""

    signals: Array
    """This and the next have one row."""
    reader: Array
    sections: Array
    """The span of each section of the GPP string in hand, at its id."""


def new_consent_state() -> ConsentState:
    """Return room for one check at a time."""
    sections = np.zeros(UNKNOWN_SECTION + 1, np.int64)
    return ConsentState(np.zeros(1, SIGNALS), np.zeros(1, BIT_READER), sections)


def purpose_set(*purposes: int) -> int:
    """Return some TCF purposes as the bits that a TC string has for them, the first one highest."""
    return sum(1 << PURPOSE_BITS - purpose for purpose in set(purposes))
