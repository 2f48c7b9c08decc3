"""What is known of a user who may be tracked: ids, age, gender, address and segments."""

import math
import socket

import numpy as np

from app.engine.features.values import add_text, add_value, hash_of
from app.engine.lookups import Section
from app.engine.text.buffer import (
    TextBuffer,
    append,
    append_byte,
    append_from,
    append_word,
    reserve,
)
from app.engine.text.numbers import append_integer, read_decimal
from app.engine.text.placeholders import is_placeholder
from app.engine.text.spans import (
    Span,
    end_of,
    equals,
    find_any,
    length_of,
    places,
    span_of,
    start_of,
)
from app.engine.text.spelling import lowered, stripped
from app.engine.text.tables import look_up, look_up_one
from app.engine.workspace import Users, Workspace
from bidder_core.features import USER_GROUPS
from bidder_core.hashing import BLOCK_BYTES, blake2s
from bidder_core.jit.decorators import NONE, Array, Record, step, subroutine
from bidder_core.jit.intrinsics import Buffer, byte_at, inet_pton, word_at
from bidder_core.units import DAY_SECONDS

_KEYED_FOR_8_BYTES = 0x01012008
"""BLAKE2s's parameters for a key of 32 bytes and a digest of 8."""
_YEAR_SECONDS, _OLDEST_AGE = 365.2425 * DAY_SECONDS, 120
_IPV4, _IPV6, _IPV6_BYTES = int(socket.AF_INET), int(socket.AF_INET6), 16
_MAPPED_IPV4 = 0xFFFF0000
"""The third group of four bytes in an IPv6 address that stands for an IPv4 one, read as a word."""


@step
def _big_endian(text: Buffer, start: int, size: int) -> int:
    """Return some bytes as a number, the first of them highest."""
    number = 0
    for at in range(start, start + size):
        number = number << 8 | byte_at(text, at)
    return number


@step
def _user_hash(buffer: TextBuffer, users: Users, user_id: Span) -> int:
    """Return the keyed hash under which a user's history is kept, as `UserHasher` makes it."""
    start = start_of(append_from(buffer, users.key, span_of(0, BLOCK_BYTES)))
    append(buffer, user_id)
    blake2s(buffer.data[start:], BLOCK_BYTES + length_of(user_id), _KEYED_FOR_8_BYTES, users.digest)
    return int(max(_big_endian(users.digest, 0, 7) << 7 | byte_at(users.digest, 7) >> 1, 1))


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


@step
def _add_loaded_segments(work: Workspace, user_hash: int) -> None:
    """Add the first-party segments that were loaded for one of the user's ids."""
    users, now = work.users, work.batch[0].now
    at = _first_not_under(users.hashes, user_hash)
    while at < len(users.hashes) and users.hashes[at] == user_hash:
        membership, at = users.memberships[at], at + 1
        segment_id = append_integer(work.text, membership.segment)
        if work.lookups.settings[0].names_segment_owners:
            add_value(work, _find_owned(work, Section.OWN_SEGMENT.value, segment_id), 1.0)
        features = _segment_features(work, segment_id)
        if features:
            _add_segment(
                work, features, membership.value, max(now - membership.added_at, 0.0) // 60
            )


@subroutine
def _take_id(work: Workspace, given: Span) -> None:
    """Use one of the request's ids. The first names the user, and each brings its segments."""
    impression = work.scratch.impression[0]
    if not given or (impression.user and not len(work.users.hashes)):
        return
    user_id = lowered(work.text, stripped(work.text, given))
    if not is_placeholder(work.text.data, user_id):
        user_hash = _user_hash(work.text, work.users, user_id)
        if not impression.user:
            impression.user, group = user_hash, hash_of(work.text.data, user_id, 0) % USER_GROUPS
            add_value(work, work.lookups.sources[0].user_group.feature, float(group))
        _add_loaded_segments(work, user_hash)


@step
def _take_ids(work: Workspace, device: Record, user: Record) -> None:
    """Use the ids, most stable first. An extended id is used only if there is no other."""
    for user_id in (user.buyeruid, device.ifa, user.id):
        _take_id(work, user_id)
    for sources in (user.eids, user.ext.eids):
        for source in places(sources):
            for row in places(work.request.extended_ids[source].uids):
                if work.scratch.impression[0].user:
                    return
                _take_id(work, work.request.uids[row].id)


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
        return float(_big_endian(text, packed, 4))
    if not address or inet_pton(_IPV6, base + start_of(address), base + packed) != 1:
        return math.nan
    if word_at(text, packed) == 0 and word_at(text, packed + 8) & 0xFFFFFFFF == _MAPPED_IPV4:
        return float(_big_endian(text, packed + 12, 4))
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
def add_user_features(work: Workspace, device: Record, user: Record, may_track: bool) -> None:
    """Set the user's hash and add the user's features. An untracked user has no id and no data."""
    buffer, sources = work.text, work.lookups.sources[0]
    work.scratch.impression[0].user = 0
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
    _take_ids(work, device, user)  # Loaded segments come last, so that their values win.
