"""What is the user's own, and so is never remembered: ids, the address, and loaded segments.

Only plain forms are read here. `app/openrtb/visit.py` and `features.py` have the rules in full.
"""

import math

import numpy as np

from app.engine.fastpath.layout import PLACEHOLDER, Reader, Role, Users
from app.engine.fastpath.roles import length_of, lower_at, meaning_of
from app.engine.fastpath.scanner import is_digit
from bidder_core.decision.context import Scratch
from bidder_core.features import USER_GROUPS
from bidder_core.hashing import BLOCK_BYTES, blake2s, murmur32
from bidder_core.jit.decorators import NONE, Array, Record, step
from bidder_core.jit.intrinsics import Buffer, byte_at

MAX_ID_BYTES = 512

_KEYED_FOR_8_BYTES = 0x01012008
_ZERO, _DASH, _SPACE, _DOT = b"0- ."
_MAIN_IDS = Role.BUYER_UID.value, Role.IFA.value, Role.USER_ID.value
_NO_ID, _ID, _UNUSUAL = range(3)


@step
def _add_fact(scratch: Scratch, feature: int, value: float) -> bool:
    """False if there is no room."""
    impression = scratch.impression[0]
    if feature == NONE or math.isnan(value):
        return True
    if impression.feature_count == len(scratch.feature_values):
        return False
    fact = scratch.feature_values[impression.feature_count]
    fact.feature, fact.value = feature, value
    impression.feature_count += 1
    return True


@step
def _kind_of_id(words: Array, text: Buffer, value: Record) -> int:
    has_space = has_substance = False
    for at in range(value.start + 1, value.end - 1):
        byte = byte_at(text, at)
        has_space |= byte == _SPACE
        has_substance |= (byte != _ZERO) & (byte != _DASH)
    if has_space or not value.is_plain or length_of(value) > MAX_ID_BYTES:
        return _UNUSUAL
    is_placeholder = meaning_of(words, Role.USER_ID.value, text, value) == PLACEHOLDER
    return _ID if has_substance and not is_placeholder else _NO_ID


@step
def _hashed(users: Users, text: Buffer, value: Record) -> int:
    """As `keyring.UserHasher` does it."""
    start, length = value.start + 1, length_of(value)
    for at in range(length):
        users.message[BLOCK_BYTES + at] = lower_at(text, start + at)
    blake2s(users.message, BLOCK_BYTES + length, _KEYED_FOR_8_BYTES, users.digest)
    high = 0
    for at in range(7):
        high = high << 8 | byte_at(users.digest, at)
    return int(max(high << 7 | byte_at(users.digest, 7) >> 1, 1))


@step
def _first_not_under(column: Array, wanted: int) -> int:
    low, high = 0, len(column)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if column[middle] < wanted else (low, middle)
    return low


@step
def _add_loaded_segments(users: Users, user: int, scratch: Scratch) -> bool:
    at, fits = _first_not_under(users.loaded, user), True
    while at < len(users.loaded) and users.loaded[at] == user:
        membership, at = users.memberships[at], at + 1
        row = _first_not_under(users.segment_slots["segment"], membership.segment)
        if (
            row < len(users.segment_slots)
            and users.segment_slots[row].segment == membership.segment
        ):
            slots = users.segment_slots[row]
            minutes = np.floor_divide(max(scratch.impression[0].now - membership.added_at, 0), 60)
            fits &= _add_fact(scratch, slots.present, 1.0)
            fits &= _add_fact(scratch, slots.value, membership.value)
            fits &= _add_fact(scratch, slots.age, minutes)
    return fits


@step
def read_ids(reader: Reader, text: Buffer, count: int, scratch: Scratch) -> bool:
    """Set the user, and add the facts that follow from the ids. False to decline."""
    values, impression, users = reader.scanner.values, scratch.impression[0], reader.users
    has_extended = reader.found[Role.EXTENDED_SOURCE.value] != NONE
    extended = Role.EXTENDED_ID.value if has_extended else Role.OLD_EXTENDED_ID.value
    for turn in range(len(_MAIN_IDS) + count):
        is_main = turn < len(_MAIN_IDS)
        if impression.user and not (is_main and len(users.loaded)):
            break
        at = reader.found[_MAIN_IDS[turn]] if is_main else turn - len(_MAIN_IDS)
        if at == NONE or not (is_main or values[at].role == extended):
            continue
        value = values[at]
        kind = _kind_of_id(reader.words, text, value)
        if kind == _UNUSUAL:
            return False
        if kind == _ID:
            user, group = _hashed(users, text, value), math.nan
            if not impression.user:
                impression.user = user
                group = murmur32(text, value.start + 1, value.end - 1, 0) % USER_GROUPS
            fits = _add_fact(scratch, reader.setup[0].user_group_slot, group)
            if not (fits and _add_loaded_segments(users, user, scratch)):
                return False
    return True


@step
def _dotted_quad(text: Buffer, value: Record) -> int:
    """NONE for anything else."""
    address, at = 0, value.start + 1
    for part in range(4):
        start, number = at, 0
        while is_digit(byte_at(text, at)) and at < start + 3:
            number, at = 10 * number + byte_at(text, at) - _ZERO, at + 1
        has_end = byte_at(text, at) == _DOT if part < 3 else at == value.end - 1
        is_padded = at > start + 1 and byte_at(text, start) == _ZERO
        if at == start or is_padded or number > 255 or not has_end:
            return NONE
        address, at = address << 8 | number, at + 1
    return address


@step
def read_address(reader: Reader, text: Buffer, scratch: Scratch) -> bool:
    """Add the fact of `ip_address`, if the catalog uses it. False to decline."""
    values, feature = reader.scanner.values, reader.setup[0].ip_slot
    for role in (Role.IP.value, Role.IPV6.value):
        at = reader.found[role]
        if feature != NONE and at != NONE and length_of(values[at]):
            address = _dotted_quad(text, values[at])
            return address != NONE and _add_fact(scratch, feature, float(address))
    return True
