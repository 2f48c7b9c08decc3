"""Reads what a TC string allows the bidder, in Europe's format and in Canada's."""

from app.engine.consent.bits import bits_at, open_part, read, read_fibonacci
from app.engine.consent.records import (
    ATTRIBUTE,
    LOCATE,
    NOTHING,
    PURPOSE_BITS,
    TRACK,
    purpose_set,
)
from app.engine.text.spans import Span, end_of, start_of
from bidder_core.jit.decorators import Record, step, subroutine
from bidder_core.jit.intrinsics import Buffer

# Where the fields of a core segment start, in bits.
_CREATED, _LAST_UPDATED, _POLICY_VERSION, _IS_SERVICE_SPECIFIC = 6, 42, 132, 138
_EUROPE_CHOICES, _EUROPE_VENDORS = 140, 213
_CANADA_CHOICES, _CANADA_VENDORS = 139, 199
"""The choices are the special features, and then the purposes on each of the two legal bases."""
_SPECIAL_FEATURE_BITS = 12

_POLICY_4_REQUIRED_FROM = 16_961_184_000
"""1 October 2023, in tenths of a second."""
_DISCLOSURE_REQUIRED_FROM = 17_723_232_000
"""1 March 2026, when TCF 2.3 came into force."""
_DISCLOSED_VENDORS_SEGMENT = 1

_EUROPE_TRACKING = purpose_set(1, 2, 3, 4)
"""Storing an id, choosing ads, making a profile, and choosing ads by it."""
_CANADA_TRACKING = purpose_set(2, 3, 4)
"""Canada has no purpose 1."""
_MEASUREMENT = purpose_set(7)
_FORBIDDEN, _NEEDS_CONSENT, _NEEDS_INTEREST = range(3)
_FIXED, _FIBONACCI = range(2)
"""How the numbers in a list of vendors are written."""


@subroutine
def _fixed_ranges_have(text: Buffer, reader: Record, vendor_id: int) -> bool:
    """Read a list of vendor ids and of ranges of them, and return whether it has this vendor."""
    entries, is_found = read(text, reader, 12), False
    while entries and not reader.has_failed:
        is_range, first = read(text, reader, 1), read(text, reader, 16)
        last = read(text, reader, 16) if is_range else first
        entries, is_found = entries - 1, is_found or first <= vendor_id <= last
    return is_found


@step
def _fibonacci_ranges_have(text: Buffer, reader: Record, vendor_id: int, highest: int) -> bool:
    """Do the same for a list of differences between ids, which must end at the highest id."""
    entries, last, is_found = read(text, reader, 12), 0, False
    while entries and not reader.has_failed:
        is_range, first = read(text, reader, 1), last + read_fibonacci(text, reader)
        last = first + read_fibonacci(text, reader) if is_range else first
        entries, is_found = entries - 1, is_found or first <= vendor_id <= last
    reader.has_failed |= last != highest
    return is_found


@subroutine
def _vendor_section_has(text: Buffer, reader: Record, vendor_id: int, coding: int) -> bool:
    """Read a section of vendors, as ranges or as a bit for each, and return whether it has this."""
    highest, has_ranges = read(text, reader, 16), read(text, reader, 1)
    if has_ranges and coding == _FIXED:
        return _fixed_ranges_have(text, reader, vendor_id)
    if has_ranges:
        return _fibonacci_ranges_have(text, reader, vendor_id, highest)
    start = reader.offset
    reader.offset += highest
    has_highest = bits_at(text, reader, reader.offset - 1, 1) == 1
    reader.has_failed |= coding == _FIBONACCI and highest > 0 and not has_highest
    return vendor_id <= highest and bits_at(text, reader, start + vendor_id - 1, 1) == 1


@step
def _is_restricted(text: Buffer, reader: Record, vendor_id: int, coding: int) -> bool:
    """Read the vendors of one publisher restriction, and return whether this is among them."""
    if coding == _FIXED:
        return _fixed_ranges_have(text, reader, vendor_id)
    return _vendor_section_has(text, reader, vendor_id, coding)


@subroutine
def _lawful_purposes(
    text: Buffer, reader: Record, vendor: Record, choices: int, coding: int
) -> int:
    """Return the purposes for which the vendor has a legal basis. The vendor sections come next.

    The basis is the registered one. A publisher that demands the other changes it if the purpose
    is flexible, and otherwise rules the purpose out.
    """
    consents = bits_at(text, reader, choices + _SPECIAL_FEATURE_BITS, PURPOSE_BITS)
    interests = bits_at(text, reader, choices + _SPECIAL_FEATURE_BITS + PURPOSE_BITS, PURPOSE_BITS)
    consents *= _vendor_section_has(text, reader, vendor.id, coding)
    interests *= _vendor_section_has(text, reader, vendor.id, coding)
    on_interest, restrictions = int(vendor.interests), read(text, reader, 12)
    while restrictions and not reader.has_failed:
        restrictions -= 1
        number, kind = read(text, reader, 6), read(text, reader, 2)
        if _is_restricted(text, reader, vendor.id, coding) and number <= PURPOSE_BITS:
            purpose = 1 << PURPOSE_BITS - number
            consents &= ~purpose if kind in (_FORBIDDEN, _NEEDS_INTEREST) else consents
            interests &= ~purpose if kind in (_FORBIDDEN, _NEEDS_CONSENT) else interests
            if purpose & vendor.flexible and kind == _NEEDS_CONSENT:
                on_interest &= ~purpose
            elif purpose & vendor.flexible and kind == _NEEDS_INTEREST:
                on_interest |= purpose
    return 0 if reader.has_failed else consents & ~on_interest | interests & on_interest


@step
def _permissions(text: Buffer, reader: Record, purposes: int, needed: int, choices: int) -> int:
    """Return what some lawful purposes allow. The first special feature is the precise location."""
    if purposes & needed != needed:
        return NOTHING
    may_attribute = purposes & _MEASUREMENT != 0
    return TRACK | ATTRIBUTE * may_attribute | LOCATE * bits_at(text, reader, choices, 1)


@step
def _is_valid_in_europe(text: Buffer, reader: Record, made_at: int) -> bool:
    """Return whether a TC string is of version 2, of a policy in force, and for this service."""
    is_in_force = (
        bits_at(text, reader, _POLICY_VERSION, 6) >= 4 or made_at < _POLICY_4_REQUIRED_FROM
    )
    is_for_service = bits_at(text, reader, _IS_SERVICE_SPECIFIC, 1) == 1
    return bits_at(text, reader, 0, 6) == 2 and is_for_service and is_in_force


@step
def _is_disclosed(
    text: Buffer, reader: Record, at: int, end: int, vendor_id: int, made_at: int
) -> bool:
    """Return whether the segments after the core say that the user was told of the vendor.

    A string from before TCF 2.3 may leave its disclosed vendors out, or empty.
    """
    is_required = made_at >= _DISCLOSURE_REQUIRED_FROM
    while at < end:
        at = open_part(text, reader, at + 1, end)
        is_disclosure = read(text, reader, 3) == _DISCLOSED_VENDORS_SEGMENT
        if is_disclosure and (is_required or bits_at(text, reader, 3, 16) != 0):
            return _vendor_section_has(text, reader, vendor_id, _FIXED) and not reader.has_failed
    return not is_required


@subroutine
def european_permissions(text: Buffer, reader: Record, tc_string: Span, vendor: Record) -> int:
    """Return what a TC string of TCF 2 allows a vendor. One that cannot be read allows nothing."""
    end = end_of(tc_string)
    core_end = open_part(text, reader, start_of(tc_string), end)
    made_at = max(bits_at(text, reader, _CREATED, 36), bits_at(text, reader, _LAST_UPDATED, 36))
    if not vendor.id or not _is_valid_in_europe(text, reader, made_at):
        return NOTHING
    reader.offset = _EUROPE_VENDORS
    purposes = _lawful_purposes(text, reader, vendor, _EUROPE_CHOICES, _FIXED)
    allowed = _permissions(text, reader, purposes, _EUROPE_TRACKING, _EUROPE_CHOICES)
    if allowed and _is_disclosed(text, reader, core_end, end, vendor.id, made_at):
        return allowed
    return NOTHING


@subroutine
def canadian_permissions(text: Buffer, reader: Record, section: Span, vendor: Record) -> int:
    """Return what GPP's section for TCF Canada allows a vendor.

    The standard writes lists of vendors in Fibonacci coding. Older versions of the IAB's library
    wrote them as Europe does, so that is tried if the standard's reading is not consistent.
    """
    open_part(text, reader, start_of(section), end_of(section))
    if not vendor.id or bits_at(text, reader, 0, 6) != 1:
        return NOTHING
    for coding in (_FIBONACCI, _FIXED):
        reader.offset, reader.has_failed = _CANADA_VENDORS, False
        purposes = _lawful_purposes(text, reader, vendor, _CANADA_CHOICES, coding)
        if not reader.has_failed:
            return _permissions(text, reader, purposes, _CANADA_TRACKING, _CANADA_CHOICES)
    return NOTHING
