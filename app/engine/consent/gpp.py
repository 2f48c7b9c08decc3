"""Splits a GPP string into its sections, and combines what those in force allow."""

from app.engine.consent.bits import MOST_CHARACTERS, open_part, read, read_fibonacci
from app.engine.consent.records import EVERYTHING, NOTHING, UNKNOWN_SECTION, ConsentState
from app.engine.consent.tcf import canadian_permissions
from app.engine.consent.us_sections import us_privacy_opts_out, us_section_permissions
from app.engine.text.buffer import TextBuffer
from app.engine.text.spans import (
    Span,
    end_of,
    find_any,
    is_longer_than,
    span_of,
    start_of,
    starts_with,
)
from app.engine.text.spelling import stripped
from bidder_core.jit.decorators import NONE, Record, step, subroutine
from bidder_core.jit.intrinsics import Buffer, lowest_bit

TCF_SECTION, _CANADA_SECTION, _US_PRIVACY_SECTION = 2, 5, 6
NO_SECTION_APPLIES = 1
"""The bit of a `gpp_sid` of -1."""
_NOT_JURISDICTIONS = 0, 3, 4
"""A `gpp_sid` of 0 says that the section is not known yet. The others are GPP's own header and
its signal integrity section."""
_HEADER_TYPE = 3


def section_bit(section_id: int) -> int:
    """Return the bit that stands for a GPP section in a set of them, or 0 if it has none."""
    if section_id < 0:
        return NO_SECTION_APPLIES
    return 0 if section_id in _NOT_JURISDICTIONS else 1 << min(section_id, UNKNOWN_SECTION)


compiled_section_bit = step(section_bit)


@subroutine
def split_gpp(text: Buffer, state: ConsentState, gpp: Span) -> int:
    """Put each section of a GPP string in `state.sections`, at its id.

    Return the set of their ids, or NONE if the string cannot be read.
    """
    reader, end, ids, last = state.reader[0], end_of(gpp), 0, 0
    for section in range(UNKNOWN_SECTION + 1):
        state.sections[section] = 0
    at = find_any(text, start_of(gpp), end, b"~")
    if at == end and starts_with(text, gpp, b"C"):  # The standard lets a TC string stand alone.
        state.sections[TCF_SECTION] = gpp
        return 1 << TCF_SECTION
    open_part(text, reader, start_of(gpp), at)
    if is_longer_than(text, gpp, MOST_CHARACTERS) or read(text, reader, 6) != _HEADER_TYPE:
        return NONE
    read(text, reader, 6)
    for _ in range(read(text, reader, 12)):
        is_range, first = read(text, reader, 1), last + read_fibonacci(text, reader)
        last = first + read_fibonacci(text, reader) if is_range else first
        for section in range(first, last + 1):
            if at == end or reader.has_failed:
                return NONE
            start, at = at + 1, find_any(text, at + 1, end, b"~")
            state.sections[min(section, UNKNOWN_SECTION)] = span_of(start, at)
            ids |= compiled_section_bit(section)
    return ids if at == end and not reader.has_failed else NONE


@subroutine
def section_permissions(
    buffer: TextBuffer, state: ConsentState, in_force: int, vendors: Record
) -> int:
    """Return what all of these sections of the string in hand allow, apart from Europe's."""
    text, reader, allowed = buffer.data, state.reader[0], EVERYTHING
    sections = in_force & ~(1 << TCF_SECTION)
    while sections and allowed:
        section = lowest_bit(sections)
        span, sections = stripped(buffer, state.sections[section]), sections & sections - 1
        if section == _US_PRIVACY_SECTION:
            allowed &= NOTHING if us_privacy_opts_out(text, span) else EVERYTHING
        elif section == _CANADA_SECTION:
            allowed &= canadian_permissions(text, reader, span, vendors.canada)
        else:
            allowed &= us_section_permissions(text, reader, section, span)
    return allowed
