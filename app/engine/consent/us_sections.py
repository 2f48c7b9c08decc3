"""Reads what GPP's US sections and US Privacy strings allow.

The rules are those by which Prebid.js decides whether a user's ids, and the precise location, may
be used. A state's fields count as the national fields of the same meaning.
"""

import numpy as np

from app.engine.consent import us_layouts
from app.engine.consent.bits import bits_at, open_part, read
from app.engine.consent.records import ATTRIBUTE, EVERYTHING, NOTHING, TRACK, UNKNOWN_SECTION
from app.engine.consent.us_layouts import (
    FIRST_WITH_HEADER,
    FIRST_WITH_SENSITIVE_SUBSECTION,
    NATIONAL,
    Field,
)
from app.engine.text.spans import Span, end_of, length_of, start_of
from bidder_core.jit.decorators import NONE, Record, step, subroutine
from bidder_core.jit.intrinsics import Buffer, byte_at

_ONE, _YES = b"1y"
_CASE_BIT = 0x20
_GPC_IS_SET = 0b011
_MOST_SHORT_NATIONAL_BITS = 66
"""The length tells the two national layouts apart, since libraries wrote both as version 1."""

_SHORT_NATIONAL_ROW, _SENSITIVE_ROW = UNKNOWN_SECTION + 1, UNKNOWN_SECTION + 2
_LAYOUTS = [
    *(us_layouts.LAYOUTS.get(section, ()) for section in range(UNKNOWN_SECTION + 1)),
    us_layouts.SHORT_NATIONAL,
    us_layouts.SENSITIVE_SUBSECTION,
]
_FIELD_COUNTS = np.array([*map(len, _LAYOUTS)], np.int64)
_FIELDS = np.array(
    [[*layout, *[NONE] * (_FIELD_COUNTS.max() - len(layout))] for layout in _LAYOUTS], np.int64
)


def _answer(field: Field, *values: int) -> int:
    """Return a bit for each of these values of a field. A section is read into a set of these."""
    return sum(1 << 4 * field + value for value in values)


_UNDEFINED = 3
_OPT_OUT_NOTICES = {
    Field.SALE: Field.SALE_NOTICE,
    Field.SHARING: Field.SHARING_NOTICE,
    Field.TARGETING: Field.TARGETING_NOTICE,
}
_FORBID_TRACKING = sum(
    _answer(field, *values, _UNDEFINED)
    for field, values in {
        **dict.fromkeys((*_OPT_OUT_NOTICES, Field.TEENAGER, Field.SERVICE_PROVIDER), (1,)),
        **dict.fromkeys((*_OPT_OUT_NOTICES.values(), Field.GENERAL_NOTICE, Field.MODE), (2,)),
        Field.CHILD: (1, 2),  # A child cannot consent.
        Field.OTHER_USES: (2,),  # Nobody can consent to what they were not told of.
        Field.COVERED: (0,),
    }.items()
)
"""Any one of these answers forbids tracking."""
_CONTRADICTIONS = tuple(
    _answer(choice, 2) | _answer(notice, 0)
    for choice, notice in (*_OPT_OUT_NOTICES.items(), (Field.SHARING, Field.GENERAL_NOTICE))
)
"""So does each of these pairs, in which the user did not opt out but was given no notice."""
_FORBID_LOCATING = _answer(Field.LOCATION, 1, _UNDEFINED) | _answer(
    Field.SENSITIVE_NOTICE, 2, _UNDEFINED
)
_LOCATION_WITHOUT_NOTICE = _answer(Field.LOCATION, 2) | _answer(Field.SENSITIVE_NOTICE, 0)


@subroutine
def _read_answers(text: Buffer, reader: Record, layout: int) -> int:
    """Read the fields of a layout, and return the set of their answers."""
    answers = 0
    for at in range(_FIELD_COUNTS[layout]):
        field, value = _FIELDS[layout, at], read(text, reader, 2)
        answers |= 1 << 4 * field + value if field != NONE else 0
    return answers


@step
def _permissions(answers: int) -> int:
    """Return what a section's answers allow."""
    is_forbidden = answers & _FORBID_TRACKING != 0
    for pair in _CONTRADICTIONS:
        is_forbidden |= answers & pair == pair
    if is_forbidden:
        return NOTHING
    lacks_notice = answers & _LOCATION_WITHOUT_NOTICE == _LOCATION_WITHOUT_NOTICE
    return TRACK | ATTRIBUTE if lacks_notice or answers & _FORBID_LOCATING else EVERYTHING


@subroutine
def us_section_permissions(text: Buffer, reader: Record, section: int, span: Span) -> int:
    """Return what a US section allows. One of an unknown id or version allows nothing."""
    end = end_of(span)
    at = open_part(text, reader, start_of(span), end)
    version = read(text, reader, 6)
    is_known = version == 1 or (version == 2 and section == NATIONAL)
    if section >= FIRST_WITH_HEADER:
        has_header = version == section
        is_known = not has_header or (read(text, reader, 6) == 1 and at < end)
        if has_header and is_known:
            at = open_part(text, reader, at + 1, end)
            read(text, reader, 6)
    if not is_known or _FIELD_COUNTS[section] == 0:
        return NOTHING
    is_short = section == NATIONAL and reader.size <= _MOST_SHORT_NATIONAL_BITS
    answers = _read_answers(text, reader, _SHORT_NATIONAL_ROW if is_short else section)
    while at < end and not reader.has_failed:
        at = open_part(text, reader, at + 1, end)
        if section >= FIRST_WITH_SENSITIVE_SUBSECTION:
            answers |= _read_answers(text, reader, _SENSITIVE_ROW)
        elif bits_at(text, reader, 0, 3) == _GPC_IS_SET:
            return NOTHING
    return NOTHING if reader.has_failed else _permissions(answers)


@step
def us_privacy_opts_out(text: Buffer, span: Span) -> bool:
    """Return whether a US Privacy string, such as `1YYN`, opts out of sale."""
    start = start_of(span)
    is_version_1 = length_of(span) >= 3 and byte_at(text, start) == _ONE
    return bool(is_version_1 and byte_at(text, start + 2) | _CASE_BIT == _YES)
