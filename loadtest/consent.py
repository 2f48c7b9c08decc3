"""Seeded TCF and GPP strings for live traffic."""

import base64
import random

VENDOR_ID = 700
"""The benchmark's catalogs give this as their id in the Global Vendor List."""
CONSENTING_SHARE = 0.9
US_NATIONAL = 7
"""This is the id of the GPP section for the whole of the United States."""

_GPP_HEADER = "DBABLA"
"""It lists the US national section alone."""
_FIRST_DECISECOND, _YEAR_DECISECONDS = 17_600_000_000, 315_360_000
"""The strings date from October 2025 on, so some are from before TCF 2.3 and some from after."""
_ENGLISH, _GERMANY = 4 << 6 | 13, 3 << 6 | 4
_ALL_PURPOSES = 0b11111111111 << 13
_INTEREST_PURPOSES = 0b01000011111 << 13
_DISCLOSED_VENDORS_SEGMENT = 1
_OPTED_OUT, _DID_NOT_OPT_OUT = 1, 2

_Field = tuple[int, int]
"""A width in bits, and a value."""


def _encode(*fields: _Field) -> str:
    """Return the fields' bits in URL-safe base64, with zeros to fill the last byte."""
    bits = length = 0
    for width, value in fields:
        bits, length = bits << width | value, length + width
    padding = -length % 8
    data = (bits << padding).to_bytes((length + padding) // 8)
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


def _vendor_section(last_vendor: int, bits: int) -> tuple[_Field, ...]:
    """Return a section that has a bit for each vendor, and no ranges."""
    return (16, last_vendor), (1, 0), (last_vendor, bits)


def tc_string(rng: random.Random) -> str:
    """Return a TC string of one user's own, of 400 to 750 characters. Most give consent."""
    last_vendor = rng.randrange(750, 1400)
    own_bit = 1 << last_vendor - VENDOR_ID
    vendors, interests = rng.getrandbits(last_vendor) & ~own_bit, rng.getrandbits(last_vendor)
    if rng.random() < CONSENTING_SHARE:
        vendors |= own_bit
    made_at = _FIRST_DECISECOND + rng.randrange(_YEAR_DECISECONDS)
    core = _encode(
        (6, 2),  # The version.
        (36, made_at),
        (36, made_at),  # The last update.
        (12, rng.randrange(2, 400)),  # The consent platform's id.
        (12, 1),  # Its version.
        (6, 1),  # Its screen.
        (12, _ENGLISH),
        (12, rng.randrange(90, 140)),  # The vendor list's version.
        (6, 5),  # The policy's version.
        (1, 1),  # It is specific to the service.
        (1, 0),  # It uses the standard texts.
        (12, 0),  # No special feature is allowed.
        (24, _ALL_PURPOSES),
        (24, _INTEREST_PURPOSES),
        (1, 0),  # Purpose 1 was disclosed.
        (12, _GERMANY),
        *_vendor_section(last_vendor, vendors),
        *_vendor_section(last_vendor, interests),
        (12, 0),  # The publisher has no restrictions.
    )
    disclosed = _vendor_section(last_vendor, vendors | interests | own_bit)
    return f"{core}.{_encode((3, _DISCLOSED_VENDORS_SEGMENT), *disclosed)}"


def gpp_string(rng: random.Random) -> str:
    """Return one of a few dozen GPP strings with a US national section. Few users opt out."""
    choice = _DID_NOT_OPT_OUT if rng.random() < CONSENTING_SHARE else _OPTED_OUT
    section = _encode(
        (6, 2),  # The version.
        *[(2, 1)] * 4,  # The notices of sharing, sale and targeted advertising were given.
        *[(2, rng.randrange(2)) for _ in range(2)],  # Those of sensitive data may not apply.
        *[(2, choice)] * 3,  # The user's choices on sale, sharing and targeted advertising.
        (40, 0),  # The consents for sensitive data and children do not apply.
        (2, rng.randint(1, 2)),  # Whether the multi-state agreement covers it.
        (2, rng.randint(1, 2)),  # Whether that is in its opt-out mode.
        (2, 2),  # It is not in its service provider mode.
    )
    return f"{_GPP_HEADER}~{section}"
