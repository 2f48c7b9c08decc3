"""The fields of GPP's US national section and of each state's.

After six bits of version, every field takes two bits. A field's value is 0 if it does not apply.
"""

from enum import IntEnum, auto


class Field(IntEnum):
    """What a field is about. The states name the same things differently."""

    UNREAD = -1
    """The opt-out option mode, and the kinds of sensitive data that the bidder does not use."""
    GENERAL_NOTICE = 0
    """Of sharing or of processing. In this and the other notices, 1 is given and 2 is not given."""
    SALE_NOTICE = auto()
    SHARING_NOTICE = auto()
    TARGETING_NOTICE = auto()
    SENSITIVE_NOTICE = auto()
    SALE = auto()
    """In this and the next five, 1 is an opt-out or a refusal, and 2 is none or a consent."""
    SHARING = auto()
    TARGETING = auto()
    LOCATION = auto()
    CHILD = auto()
    """A child under 13, or in a state's section any minor."""
    TEENAGER = auto()
    OTHER_USES = auto()
    """Consent to uses that the user was not told of."""
    COVERED = auto()
    """Whether the Multi-State Privacy Agreement covers the transaction. It must be 1 or 2."""
    SERVICE_PROVIDER = auto()
    """1 if the bidder may act only as the publisher's service provider."""
    MODE = auto()
    """The newest sections say that with a 2 here."""


Layout = tuple[Field, ...]


def _sensitive(count: int, location: int | None) -> Layout:
    """Return a field for each kind of sensitive data. `location` counts from 1."""
    return tuple(Field.LOCATION if n == location else Field.UNREAD for n in range(1, count + 1))


_NOTICES = Field.GENERAL_NOTICE, Field.SALE_NOTICE, Field.TARGETING_NOTICE
_OPT_OUTS = Field.SALE, Field.TARGETING
_AGREEMENT = Field.COVERED, Field.UNREAD, Field.SERVICE_PROVIDER


def _national(sensitive: int, *minors: Field) -> Layout:
    """Return a layout of the national section."""
    return (
        *(Field.GENERAL_NOTICE, Field.SALE_NOTICE, Field.SHARING_NOTICE, Field.TARGETING_NOTICE),
        *(Field.SENSITIVE_NOTICE, Field.SENSITIVE_NOTICE),
        *(Field.SALE, Field.SHARING, Field.TARGETING),
        *_sensitive(sensitive, location=8),
        *(*minors, Field.OTHER_USES, *_AGREEMENT),
    )


def _state(
    sensitive: int = 8,
    location: int | None = 8,
    minors: int = 1,
    *,
    has_sensitive_notice: bool = False,
    has_other_uses: bool = True,
) -> Layout:
    """Return the layout that most states have, with their own numbers of fields."""
    return (
        *_NOTICES,
        *[Field.SENSITIVE_NOTICE] * has_sensitive_notice,
        *_OPT_OUTS,
        *_sensitive(sensitive, location),
        *[Field.CHILD] * minors,
        *[Field.OTHER_USES] * has_other_uses,
        *_AGREEMENT,
    )


_CALIFORNIA = (
    *(Field.SALE_NOTICE, Field.SHARING_NOTICE, Field.SENSITIVE_NOTICE, Field.SALE, Field.SHARING),
    *_sensitive(9, location=3),
    *(Field.CHILD, Field.CHILD, Field.OTHER_USES, *_AGREEMENT),
)
_NEWEST = Field.COVERED, Field.MODE, *_NOTICES, *_OPT_OUTS

NATIONAL = 7
LAYOUTS: dict[int, Layout] = {
    NATIONAL: _national(16, Field.TEENAGER, Field.CHILD, Field.TEENAGER),
    8: _CALIFORNIA,
    9: _state(has_other_uses=False),  # Virginia
    10: _state(7, location=None, has_other_uses=False),  # Colorado
    11: _state(has_sensitive_notice=True, has_other_uses=False),  # Utah
    12: _state(minors=3, has_other_uses=False),  # Connecticut
    13: _state(minors=3),  # Florida
    14: _state(minors=3),  # Montana
    15: _state(11, location=11, minors=3),  # Oregon
    16: _state(),  # Texas
    17: _state(9, location=9, minors=5),  # Delaware
    18: _state(has_sensitive_notice=True, has_other_uses=False),  # Iowa
    19: _state(),  # Nebraska
    20: _state(minors=3),  # New Hampshire
    21: _state(10, minors=5),  # New Jersey
    22: _state(),  # Tennessee
    23: _state(),  # Minnesota
    24: (*_NEWEST, Field.OTHER_USES),  # Maryland
    # Indiana, Kentucky and Rhode Island
    **dict.fromkeys((25, 26, 27), (*_NEWEST, Field.CHILD, Field.OTHER_USES)),
}
"""The core of each section, by the section's id."""
SHORT_NATIONAL = _national(12, Field.TEENAGER, Field.CHILD)
"""The national section's first version."""
SENSITIVE_SUBSECTION = _sensitive(8, location=8)

FIRST_WITH_HEADER = 24
"""From this one on, a section may start with a part that has its id and its version. The core's
version is then that of the Multi-State Privacy Agreement, and says nothing of the layout."""
FIRST_WITH_SENSITIVE_SUBSECTION = 25
"""From this one on, the part after the core is about sensitive data, and not about GPC."""
