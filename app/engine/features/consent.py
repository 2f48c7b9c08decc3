"""Reads the bit-packed consent strings: TCF v2 and GPP.

A read past the end of a string gives zeros and marks its reader as failed, so each step reads on
and asks once, at its end, whether the string was whole.
"""

import numpy as np

from app.engine.text.buffer import TextBuffer
from app.engine.text.spans import (
    Span,
    end_of,
    find_any,
    is_longer_than,
    length_of,
    past_characters,
    places,
    span_of,
    start_of,
)
from app.engine.text.spelling import stripped
from app.engine.workspace import Workspace
from bidder_core.jit.decorators import NONE, Record, step, subroutine
from bidder_core.jit.intrinsics import Buffer, byte_at, lowest_bit

TCF_SECTION, US_PRIVACY_SECTION = 2, 6

_MOST_CHARACTERS = 16_384
_PADDING, _ONE, _YES = b"=1y"
_CASE_BIT = 0x20
_INVALID = 0x40
_SEXTETS = np.full(256, _INVALID, np.uint8)
_SEXTETS[list(b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_")] = range(64)
_SEXTETS[list(b"+/")] = 62, 63

# Where the fields of a TC string's core segment start, in bits.
_CREATED, _POLICY_VERSION, _IS_SERVICE_SPECIFIC = 6, 132, 138
_PURPOSE_CONSENTS, _PURPOSE_INTERESTS, _VENDOR_CONSENTS = 152, 176, 213
_PURPOSE_BITS = 24
_POLICY_4_REQUIRED_FROM = 16_961_184_000
"""1 October 2023, in tenths of a second."""
_CONSENT_PURPOSES = sum(1 << _PURPOSE_BITS - purpose for purpose in (1, 3, 4))
"""Storing an id, making a profile and using it. A set of purposes has the first one highest."""
_BASIC_ADS = 1 << _PURPOSE_BITS - 2
_FORBIDDEN, _NEEDS_CONSENT, _NEEDS_INTEREST = range(3)

_GPP_HEADER_TYPE, _MOST_SECTION_ID = 3, 4096
_OPTED_OUT, _GPC_IS_SET = 1, 0b011
_OPT_OUT_OFFSETS = {
    7: (18, 20, 22),
    **dict.fromkeys((8, 9, 10, 12, 13, 14, 15, 16, 17, 19, 20, 21, 22, 23), (12, 14)),
    **dict.fromkeys((11, 18), (14, 16)),
    **dict.fromkeys((24, 25, 26, 27), (16, 18)),
}
"""For the US national section and the states': the fields on sale, sharing and targeted ads."""
UNKNOWN_SECTION = max(_OPT_OUT_OFFSETS) + 1
"""It stands for this id and every higher one."""
_OPT_OUT_FIELDS = np.array(
    [sum(1 << at for at in _OPT_OUT_OFFSETS.get(n, ())) for n in range(UNKNOWN_SECTION + 1)]
)
_WITHOUT_GPC = (25, 26, 27)
"""Their second part is about sensitive data, and its first bits can look like a set GPC flag."""


@subroutine
def _open(work: Workspace, span: Span) -> Record:
    """Point the bit reader at some base64, which fails it at once if that is not valid."""
    text, reader, span = work.text.data, work.bit_reader[0], stripped(work.text, span)
    while span and byte_at(text, end_of(span) - 1) == _PADDING:
        span = span_of(start_of(span), end_of(span) - 1)
    all_bits = 0
    for at in places(span):
        all_bits |= byte_at(_SEXTETS, byte_at(text, at))
    reader.has_failed = all_bits >= _INVALID or length_of(span) > _MOST_CHARACTERS
    reader.start, reader.offset = start_of(span), 0
    reader.size = 0 if reader.has_failed else 6 * length_of(span)
    return reader


@subroutine
def _bits_at(text: Buffer, reader: Record, offset: int, width: int) -> int:
    """Return a field of at most 48 bits."""
    end = offset + width
    if end > reader.size:
        reader.has_failed = True
        return 0
    bits = 0
    for at in range(offset // 6, (end + 5) // 6):
        bits = bits << 6 | byte_at(_SEXTETS, byte_at(text, reader.start + at))
    return bits >> -end % 6 & (1 << width) - 1


@step
def _read(text: Buffer, reader: Record, width: int) -> int:
    """Return the next field."""
    reader.offset += width
    return _bits_at(text, reader, reader.offset - width, width)


@subroutine
def _range_list_has(text: Buffer, reader: Record, vendor: int) -> bool:
    """Read a list of vendor ids and of ranges of them, and return whether it has this vendor."""
    entries, is_found = _read(text, reader, 12), False
    while entries and not reader.has_failed:
        is_range, first = _read(text, reader, 1), _read(text, reader, 16)
        last = _read(text, reader, 16) if is_range else first
        entries, is_found = entries - 1, is_found or first <= vendor <= last
    return is_found


@step
def _vendor_section_has(text: Buffer, reader: Record, vendor: int) -> bool:
    """Read a section of vendors, in either encoding, and return whether it has this vendor."""
    highest_vendor, is_range_list = _read(text, reader, 16), _read(text, reader, 1)
    if is_range_list:
        return _range_list_has(text, reader, vendor)
    start = reader.offset
    reader.offset += highest_vendor
    return vendor <= highest_vendor and _bits_at(text, reader, start + vendor - 1, 1) == 1


@step
def _is_current_tc_string(text: Buffer, reader: Record) -> bool:
    """Return whether a TC string is of version 2, of a policy in force, and for this service."""
    is_recent_policy = _bits_at(text, reader, _POLICY_VERSION, 6) >= 4
    is_old_enough = _bits_at(text, reader, _CREATED, 36) < _POLICY_4_REQUIRED_FROM
    is_for_service = _bits_at(text, reader, _IS_SERVICE_SPECIFIC, 1) == 1
    is_version_2 = _bits_at(text, reader, 0, 6) == 2
    return is_version_2 and is_for_service and (is_recent_policy or is_old_enough)


@subroutine
def tcf_permits(work: Workspace, tc_string: Span, vendor: int) -> bool:
    """Return whether a valid TC string lets the vendor store an id, and pick ads by a profile."""
    text, start = work.text.data, start_of(tc_string)
    reader = _open(work, span_of(start, find_any(text, start, end_of(tc_string), b".")))
    is_current = _is_current_tc_string(text, reader)
    consents = _bits_at(text, reader, _PURPOSE_CONSENTS, _PURPOSE_BITS)
    interests = _bits_at(text, reader, _PURPOSE_INTERESTS, _PURPOSE_BITS)
    reader.offset = _VENDOR_CONSENTS
    consents *= _vendor_section_has(text, reader, vendor)
    interests *= _vendor_section_has(text, reader, vendor)
    restrictions = _read(text, reader, 12)
    while restrictions and not reader.has_failed:
        restrictions, purpose, kind = (
            restrictions - 1,
            _read(text, reader, 6),
            _read(text, reader, 2),
        )
        if _range_list_has(text, reader, vendor) and purpose <= _PURPOSE_BITS:
            others = ~(1 << _PURPOSE_BITS - purpose)
            consents &= others if kind in (_FORBIDDEN, _NEEDS_INTEREST) else consents
            interests &= others if kind in (_FORBIDDEN, _NEEDS_CONSENT) else interests
    has_consents = consents & _CONSENT_PURPOSES == _CONSENT_PURPOSES
    has_basic_ads = (consents | interests) & _BASIC_ADS != 0
    return is_current and has_consents and has_basic_ads and not reader.has_failed


@subroutine
def _read_fibonacci(text: Buffer, reader: Record) -> int:
    """Return the next number in Fibonacci coding, which two set bits in a row end."""
    total, weight, next_weight, last_bit = 0, 1, 2, 0
    while not reader.has_failed:
        bit = _read(text, reader, 1)
        if bit and last_bit:
            break
        reader.has_failed |= weight > _MOST_SECTION_ID
        total, last_bit = total + bit * weight, bit
        weight, next_weight = next_weight, weight + next_weight
    return total


@subroutine
def split_gpp(work: Workspace, gpp: Span) -> int:
    """Put each section of a GPP string in `work.entries`, at its id.

    Return the set of their ids as bits, or NONE if the string cannot be read.
    """
    text, end, ids, last = work.text.data, end_of(gpp), 0, 0
    for section in range(UNKNOWN_SECTION + 1):
        work.entries[section] = 0
    at = find_any(text, start_of(gpp), end, b"~")
    reader = _open(work, span_of(start_of(gpp), at))
    if is_longer_than(text, gpp, _MOST_CHARACTERS) or _read(text, reader, 6) != _GPP_HEADER_TYPE:
        return NONE
    _read(text, reader, 6)
    for _ in range(_read(text, reader, 12)):
        is_range, first = _read(text, reader, 1), last + _read_fibonacci(text, reader)
        last = first + _read_fibonacci(text, reader) if is_range else first
        for section in range(first, last + 1):
            if at == end or reader.has_failed:
                return NONE
            start, at = at + 1, find_any(text, at + 1, end, b"~")
            work.entries[min(section, UNKNOWN_SECTION)] = span_of(start, at)
            ids |= 1 << min(section, UNKNOWN_SECTION)
    return ids if at == end and not reader.has_failed else NONE


@subroutine
def us_privacy_opts_out(buffer: TextBuffer, span: Span) -> bool:
    """Return whether a US Privacy string, such as `1YYN`, opts out of sale."""
    text, span = buffer.data, stripped(buffer, span)
    if not is_longer_than(text, span, 3) or is_longer_than(text, span, 4):
        return False
    opt_out = byte_at(text, past_characters(text, span, 2))
    return bool(byte_at(text, start_of(span)) == _ONE and opt_out | _CASE_BIT == _YES)


@subroutine
def gpp_section_opts_out(work: Workspace, section: int, span: Span) -> bool:
    """Return whether a section other than TCF's opts out. One that cannot be read does."""
    text, end = work.text.data, end_of(span)
    if section == US_PRIVACY_SECTION:
        return us_privacy_opts_out(work.text, span)
    at = find_any(text, start_of(span), end, b".")
    reader, fields = _open(work, span_of(start_of(span), at)), _OPT_OUT_FIELDS[section]
    opts_out = fields == 0
    while fields:
        opts_out |= _bits_at(text, reader, lowest_bit(fields), 2) == _OPTED_OUT
        fields &= fields - 1
    while at < end and section not in _WITHOUT_GPC and not reader.has_failed:
        start, at = at + 1, find_any(text, at + 1, end, b".")
        opts_out |= _bits_at(text, _open(work, span_of(start, at)), 0, 3) == _GPC_IS_SET
    return bool(opts_out or reader.has_failed)
