"""What is known of a user who may be tracked: ids, age, gender, address and segments."""

import math
import socket

import numpy as np

from app.engine.consent.records import PrivacySignal
from app.engine.features.identification import big_endian, identify_user
from app.engine.features.values import add_text, add_value, hash_of
from app.engine.lookups import Section
from app.engine.text.buffer import (
    TextBuffer,
    append,
    append_byte,
    append_word,
    reserve,
)
from app.engine.text.numbers import append_integer, read_decimal
from app.engine.text.spans import (
    Span,
    end_of,
    equals,
    find_any,
    places,
    span_of,
    start_of,
)
from app.engine.text.spelling import lowered, stripped
from app.engine.text.tables import look_up, look_up_one
from app.engine.users.cells import find_record, first_cell, next_cell
from app.engine.workspace import Workspace
from bidder_core.features import USER_GROUPS
from bidder_core.jit.decorators import NONE, Array, Record, step, subroutine
from bidder_core.jit.intrinsics import byte_at, inet_pton, word_at
from bidder_core.units import DAY_SECONDS

_YEAR_SECONDS, _OLDEST_AGE = 365.2425 * DAY_SECONDS, 120
_IPV4, _IPV6, _IPV6_BYTES = int(socket.AF_INET), int(socket.AF_INET6), 16
_MAPPED_IPV4 = 0xFFFF0000
"""The third group of four bytes in an IPv6 address that stands for an IPv4 one, read as a word."""


@step
def _first_not_under(numbers: Array, wanted: int) -> int:
    """Return the first place in some sorted numbers whose number is at least the wanted one."""
    low, high = 0, len(numbers)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if numbers[middle] < wanted else (low, middle)
    return low


@step
def _segment_features(work: Workspace, segment_id: Span) -> Span:
    """Return a segment's features, which are none unless the catalog names it."""
    return look_up(work.lookups.table, Section.SEGMENT.value, work.text.data, segment_id)


@step
def _find_owned(work: Workspace, section: int, text: Span) -> int:
    """Return what a section about the owners of segments has for a text, or NONE."""
    return look_up_one(work.lookups.table, section, work.text.data, text)


@subroutine
def _add_segment(work: Workspace, features: Span, value: float, age_minutes: float) -> None:
    """Add that the user is in a segment, with what value, and since when."""
    values, first = work.lookups.table.values, start_of(features)
    add_value(work, values[first], 1.0)
    add_value(work, values[first + 1], value)
    add_value(work, values[first + 2], age_minutes)
    for at in range(first + 3, end_of(features), 3):
        if values[at + 1] <= age_minutes <= values[at + 2]:
            add_value(work, values[at], 1.0)


@subroutine
def _add_own_segment(work: Workspace, segment: int, value: float, added_at: float) -> None:
    """Add a membership of a first-party segment."""
    segment_id = append_integer(work.text, segment)
    if work.lookups.settings[0].names_segment_owners:
        add_value(work, _find_owned(work, Section.OWN_SEGMENT.value, segment_id), 1.0)
    features = _segment_features(work, segment_id)
    if features:
        _add_segment(work, features, value, max(work.batch[0].now - added_at, 0.0) // 60)


@step
def _add_loaded_segments(work: Workspace, known: Record) -> None:
    """Add the segments that a file gave for an id, unless a live record or an erasure overrides."""
    users, now = work.users, work.batch[0].now
    at = _first_not_under(users.hashes, known.user)
    while at < len(users.hashes) and users.hashes[at] == known.user:
        membership, at = users.memberships[at], at + 1
        live = find_record(users.live_memberships, known.user, membership.segment, now)
        if live == NONE and membership.added_at > known.erased_at:
            _add_own_segment(work, membership.segment, membership.value, membership.added_at)


@step
def _add_live_segments(work: Workspace, known: Record) -> None:
    """Add the segments that pixels and the API gave for an id."""
    cells, now = work.users.live_memberships, work.batch[0].now
    at = first_cell(cells, known.user)
    while len(cells) and cells[at].user:
        cell, at = cells[at], next_cell(cells, at)
        is_member = cell.user == known.user and not cell.is_removal and now < cell.expires
        if is_member and cell.changed_at > known.erased_at:
            _add_own_segment(work, cell.subject, cell.value, cell.changed_at)


@step
def _use_ids(work: Workspace, count: int) -> None:
    """Use the ids that were found. The first names the user, and each brings its segments."""
    ids = work.users.ids
    work.scratch.impression[0].user = ids[0].user
    group = hash_of(work.text.data, ids[0].text, 0) % USER_GROUPS
    add_value(work, work.lookups.sources[0].user_group.feature, float(group))
    for at in range(count):
        _add_loaded_segments(work, ids[at])
        _add_live_segments(work, ids[at])


@subroutine
def _add_owned_segments(work: Workspace, provider: Record, owners: int, owner: Span) -> None:
    """Add those of a provider's segments that a rule names together with this owner."""
    section = _find_owned(work, owners, owner)
    for row in places(provider.segment if section != NONE else 0):
        add_value(work, _find_owned(work, section, work.request.segments[row].id), 1.0)


@step
def _is_reserved(work: Workspace, segment_id: Span) -> bool:
    """Return whether the catalog keeps a segment's id for a segment that is loaded."""
    return _find_owned(work, Section.RESERVED_SEGMENT.value, segment_id) != NONE


@step
def _add_sent_segments(work: Workspace, user: Record) -> None:
    """Add the segments that the request itself lists, unless their ids are reserved for ours."""
    names_owners = work.lookups.settings[0].names_segment_owners
    for provider_row in places(user.data):
        provider = work.request.providers[provider_row]
        for row in places(provider.segment):
            segment = work.request.segments[row]
            features = _segment_features(work, segment.id)
            if features and not (names_owners and _is_reserved(work, segment.id)):
                _add_segment(work, features, read_decimal(work.text, segment.value), math.nan)
        if names_owners:
            _add_owned_segments(work, provider, Section.PROVIDER.value, provider.id)
            _add_owned_segments(work, provider, Section.PROVIDER.value, provider.name)
            taxonomy = append_integer(work.text, max(provider.ext.segtax, 0))
            _add_owned_segments(work, provider, Section.SEGMENT_TAXONOMY.value, taxonomy)


@step
def _address_number(buffer: TextBuffer, given: Span) -> float:
    """Return the feature `ip_address`, or NaN. An IPv6 address is beyond every IPv4 block."""
    text, given = buffer.data, stripped(buffer, given)
    start, end = start_of(given), end_of(given)
    zone = find_any(text, start, end, b"%\0")
    is_zone_valid = zone + 1 < end and find_any(text, zone + 1, end, b"%/") == end
    if zone < end and not (is_zone_valid and byte_at(text, zone)):
        return math.nan
    packed, base = reserve(buffer, _IPV6_BYTES), np.int64(text.ctypes.data)
    address = append(buffer, span_of(start, zone))
    append_byte(buffer, 0)
    if address and zone == end and inet_pton(_IPV4, base + start_of(address), base + packed) == 1:
        return float(big_endian(text, packed, 4))
    if not address or inet_pton(_IPV6, base + start_of(address), base + packed) != 1:
        return math.nan
    if word_at(text, packed) == 0 and word_at(text, packed + 8) & 0xFFFFFFFF == _MAPPED_IPV4:
        return float(big_endian(text, packed + 12, 4))
    return float(2**32 + hash_of(text, span_of(packed, packed + _IPV6_BYTES), 0))


@step
def _gender(buffer: TextBuffer, given: Span) -> Span:
    """Return Bonsai's word for a gender."""
    text, word = buffer.data, lowered(buffer, given)
    if equals(text, word, b"f") or equals(text, word, b"female"):
        return append_word(buffer, b"female")
    if equals(text, word, b"m") or equals(text, word, b"male"):
        return append_word(buffer, b"male")
    return append_word(buffer, b"unknown")


@subroutine
def add_user_features(work: Workspace, device: Record, user: Record) -> None:
    """Set the user's hash and add the user's features. An untracked user has no id and no data."""
    buffer, sources, verdict = work.text, work.lookups.sources[0], work.context[0]
    work.scratch.impression[0].user, id_count = 0, 0
    if verdict.privacy_signal == PrivacySignal.NONE:
        id_count = identify_user(work, device, user)
    may_track = verdict.privacy_signal == PrivacySignal.NONE
    if sources.user_gender.is_read:
        add_text(work, sources.user_gender, _gender(buffer, user.gender if may_track else 0))
    if not may_track:
        return
    if sources.ip_address.is_read:
        address = _address_number(buffer, device.ip or device.ipv6)
        add_value(work, sources.ip_address.feature, address)
    age = 1970 + work.batch[0].now // _YEAR_SECONDS - user.yob
    add_value(work, sources.user_age.feature, age if 0 <= age <= _OLDEST_AGE else math.nan)
    _add_sent_segments(work, user)
    if id_count:
        _use_ids(work, id_count)  # First-party segments come last, so that their values win.
