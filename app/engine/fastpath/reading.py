"""Describes a scanned request's impression to the kernel.

The fields that repeat from one request to the next are gathered in groups. A group's bytes are a
key to the memo, whose entry is what the general path made of them.
"""

import math

import numpy as np

from app.engine.byte_cache import KIND, add_text, finish_key, foresee, recall, start_key
from app.engine.fastpath.layout import (
    COMPLETION_METRIC,
    DECLINED,
    ENTRY_HEAD,
    MISSED,
    PATCH,
    VIEW_METRIC,
    Cut,
    Group,
    Reader,
    Role,
)
from app.engine.fastpath.roles import length_of, meaning_of, member_of
from app.engine.fastpath.users import read_address, read_ids
from bidder_core.decision.context import Scratch
from bidder_core.hashing import murmur32
from bidder_core.jit.decorators import NONE, Record, step
from bidder_core.jit.intrinsics import Buffer, byte_at, copy_bytes, lowest_bit, word_at
from bidder_core.reasons import Reason

MAX_ID_BYTES = 1024
_READ = Reason.BID.value
"""A step went well, and nothing stands in the way of a bid so far."""
_SLASH = ord("/")
_HEAD_BYTES, _PATCH_BYTES = ENTRY_HEAD.itemsize, PATCH.itemsize


@step
def _end_of_cut(text: Buffer, value: Record, cut: int) -> int:
    if cut == Cut.FIRST_BYTE:
        return int(value.start + 2)
    slashes = 0
    for at in range(value.start, value.end if cut == Cut.BEFORE_THIRD_SLASH else 0):
        slashes += byte_at(text, at) == _SLASH
        if slashes == 3:
            return at
    return int(value.end)


@step
def gather(reader: Reader, text: Buffer, count: int) -> bool:
    """Build each group's key, and find each role. False unless it has ids and one impression."""
    keys, found, values = reader.keys, reader.found, reader.scanner.values
    for group in range(len(keys)):
        start_key(keys[group], group)
    for role in range(len(found)):
        found[role] = NONE
    for at in range(count):
        value = values[at]
        if found[value.role] == NONE:
            found[value.role] = at
        elif value.role == Role.IMPRESSION:
            return False
        field = reader.scanner.fields[value.field]
        groups, end = field.groups, _end_of_cut(text, value, field.cut)
        while groups:
            if not add_text(keys[lowest_bit(groups)], value.field, text, value.start, end):
                return False
            groups &= groups - 1
    for role in (Role.REQUEST_ID.value, Role.IMPRESSION_ID.value):
        if found[role] == NONE or not 0 < length_of(values[found[role]]) <= MAX_ID_BYTES:
            return False
    return True


@step
def _apply(reader: Reader, group: int, batch: Record, scratch: Scratch) -> int:
    """Add the entry under a group's key to the description."""
    ring, impression = reader.memo.ring, scratch.impression[0]
    at = recall(reader.memo, reader.keys[group])
    if at == NONE:
        batch.group = group
        return MISSED
    head = word_at(ring, at)
    feature_values, patches, offers = head & 0xFFFFFFFF, head >> 32 & 0xFFFF, head >> 48
    if impression.feature_count + feature_values > len(scratch.feature_values):
        return DECLINED
    at, fact_bytes = at + _HEAD_BYTES, scratch.feature_values.itemsize
    for _ in range(feature_values):
        copy_bytes(
            scratch.feature_values, impression.feature_count * fact_bytes, ring, at, fact_bytes
        )
        impression.feature_count += 1
        at += fact_bytes
    for _ in range(patches):
        place = word_at(ring, at)
        if place >= 0:
            copy_bytes(scratch.impression, place, ring, at + 8, 8)
        else:
            copy_bytes(reader.reading, ~place, ring, at + 8, 8)
        at += _PATCH_BYTES
    if offers:
        impression.offer_count = offers
        copy_bytes(scratch.offers, 0, ring, at, offers * scratch.offers.itemsize)
    return _READ


@step
def _number(reader: Reader, role: int) -> float:
    at = reader.found[role]
    return 0.0 if at == NONE else float(reader.scanner.values[at].number)


@step
def deadline_of(reader: Reader, batch: Record) -> float:
    """Once the sale is read."""
    tmax = _number(reader, Role.TMAX.value)
    if tmax <= 0:
        return math.inf
    return float(batch.received_at + (tmax - reader.reading[0].network_ms) / 1000)


@step
def _finish_sale(reader: Reader, batch: Record, scratch: Scratch) -> int:
    """An offer whose floor is NaN takes the impression's, as `Currencies.least_price` gives it."""
    reading, floor = reader.reading[0], _number(reader, Role.FLOOR.value)
    if floor > 0 and math.isnan(reading.floor_rate):
        return DECLINED
    if batch.now >= deadline_of(reader, batch):
        return Reason.TOO_LATE.value
    least = np.ceil(floor * reading.floor_rate * 1e6 * (1 - 1e-14)) / 1e6 if floor > 0 else 0.0
    for at in range(scratch.impression[0].offer_count):
        if math.isnan(scratch.offers[at].floor_cpm):
            scratch.offers[at].floor_cpm = least
    return int(min(batch.obstacle, reading.obstacle))


@step
def _read_metrics(reader: Reader, text: Buffer, count: int, impression: Record) -> bool:
    values, first = reader.scanner.values, reader.found[Role.METRIC.value]
    impression.view_rate = impression.completion_rate = math.nan
    for at in range(count - 1, NONE if first == NONE else first - 1, -1):
        if values[at].role != Role.METRIC:
            continue
        kind = member_of(values, count, at, Role.METRIC_TYPE.value)
        rate = member_of(values, count, at, Role.METRIC_VALUE.value)
        if kind != NONE and rate != NONE:
            if not values[kind].is_plain:
                return False
            meaning = meaning_of(reader.words, Role.METRIC_TYPE.value, text, values[kind])
            if meaning == VIEW_METRIC:
                impression.view_rate = values[rate].number
            elif meaning == COMPLETION_METRIC:
                impression.completion_rate = values[rate].number
    return True


@step
def _may_be_named(reader: Reader, text: Buffer, segment_id: Record) -> bool:
    """Most of the segments in real requests mean nothing to the catalog, and need no entry."""
    named = reader.users.named_segments
    cell = murmur32(text, segment_id.start + 1, segment_id.end - 1, 0) & (len(named) - 1)
    return bool(named[cell] or not segment_id.is_plain)


@step
def _read_segments(
    reader: Reader, text: Buffer, count: int, batch: Record, scratch: Scratch
) -> int:
    values, key = reader.scanner.values, reader.keys[Group.SEGMENT.value]
    provider_id = provider_name = batch.segment = NONE
    for at in range(count):
        if values[at].role == Role.PROVIDER and reader.setup[0].names_providers:
            provider_id = member_of(values, count, at, Role.PROVIDER_ID.value)
            provider_name = member_of(values, count, at, Role.PROVIDER_NAME.value)
        if values[at].role != Role.SEGMENT:
            continue
        batch.segment += 1
        own_id = member_of(values, count, at, Role.SEGMENT_ID.value)
        if own_id != NONE and not _may_be_named(reader, text, values[own_id]):
            continue
        start_key(key, Group.SEGMENT.value)
        own_value = member_of(values, count, at, Role.SEGMENT_VALUE.value)
        for part in (own_id, own_value, provider_id, provider_name):
            value = values[max(part, 0)]
            if part != NONE and not add_text(key, value.field, text, value.start, value.end):
                return DECLINED
        finish_key(reader.memo, key)
        result = _apply(reader, Group.SEGMENT.value, batch, scratch)
        if result != _READ:
            return result
    return _READ


@step
def describe(reader: Reader, text: Buffer, count: int, batch: Record, scratch: Scratch) -> int:
    """After `gather`. Reason.BID if the kernel is to decide; else why not, DECLINED or MISSED."""
    impression, reading = scratch.impression[0], reader.reading[0]
    copy_bytes(scratch.impression, 0, reader.blank, 0, reader.blank.itemsize)
    impression.now, impression.hold_until = batch.now, batch.hold_until
    keys, memo = reader.keys, reader.memo
    keys[Group.SALE.value, KIND] |= batch.endpoint << 8
    for group in range(Group.SALE.value, len(keys)):
        finish_key(memo, keys[group])
    if not _read_metrics(reader, text, count, impression):
        return DECLINED
    for group in range(Group.SALE.value, len(keys)):
        foresee(memo, keys[group])
    for group in range(Group.SALE.value, len(keys)):
        if group == Group.PERSON:
            year = math.floor(np.floor_divide(batch.now, reader.setup[0].year_seconds))
            keys[group, KIND] |= (2 * year + reading.may_track) << 8
            finish_key(memo, keys[group])
        result = _apply(reader, group, batch, scratch)
        if result == _READ and group == Group.SALE:
            result = _finish_sale(reader, batch, scratch)
        if result != _READ:
            return result
    if not reading.may_track:
        return _READ
    result = _read_segments(reader, text, count, batch, scratch)
    if result != _READ:
        return result
    is_plain = read_ids(reader, text, count, scratch) and read_address(reader, text, scratch)
    return _READ if is_plain else DECLINED
