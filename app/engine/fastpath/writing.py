"""Writes a response from templates, which Python has prepared for each creative and style.

A template is a word with the most bytes that it can fill, the TERMS that its bids share, and three
sections: what opens a response, a bid, and what closes the response. A section is a run of pieces,
and a piece is a word with a length and a Hole, then that much text, which the hole follows.
"""

import math
from enum import IntEnum, auto

import numpy as np

from app.engine.byte_cache import add_word, finish_key, recall, start_key
from app.engine.fastpath.layout import Group, Reader, Role
from app.engine.tokens.layout import BID_ID_BYTES, BODY_LENGTH, HEADER_BYTES, SIGNATURE_LENGTH
from app.engine.tokens.sign import TokenSigner
from bidder_core.decision.context import Scratch
from bidder_core.jit.decorators import NONE, Array, Record, step
from bidder_core.jit.intrinsics import Buffer, copy_bytes, prefetch_rows, word_at


class Hole(IntEnum):
    END = 0
    """Of the section."""
    REQUEST_ID = auto()
    IMPRESSION_ID = auto()
    BID_ID = auto()
    PRICE = auto()
    TOKEN = auto()
    SIGNATURE = auto()
    """That of the first route. Those of the others follow."""


_HEX = np.frombuffer(b"0123456789abcdef", np.uint8)
_ZERO, _POINT, _COMMA = b"0.,"


@step
def find_template(reader: Reader, scratch: Scratch, winner: Record, uses_models: Array) -> int:
    """Its place in the memo's ring, or NONE."""
    key = reader.keys[Group.TEMPLATE.value]
    start_key(key, Group.TEMPLATE.value)
    add_word(key, reader.setup[0].edition)
    add_word(key, reader.reading[0].style)
    add_word(key, winner.ad)
    add_word(key, scratch.offers[winner.offer].deal)
    if uses_models[winner.ad]:
        for leaf in scratch.candidates[winner.candidate].leaves:
            add_word(key, leaf)
    finish_key(reader.memo, key)
    at = recall(reader.memo, key)
    prefetch_rows(reader.memo.ring, at // 8, len(reader.memo.ring))  # While its token is sealed.
    return at


@step
def fill_payload(payload: Record, impression: Record, winner: Record, days: Buffer) -> None:
    """A template's `expires` counts from now, and its `flat_cpm` is NaN for the winner's own."""
    payload.user, payload.bid_at = impression.user, impression.now
    payload.hold_until, payload.is_test = impression.hold_until, impression.is_test != 0
    payload.expires += int(impression.now)
    payload.line_item_day, payload.advertiser_day = (
        days[winner.account],
        days[winner.advertiser_account],
    )
    payload.price_cpm, payload.currency_rate = winner.price_cpm, impression.currency_rate
    payload.quantity = impression.quantity
    if math.isnan(payload.flat_cpm):
        payload.flat_cpm = winner.revenue_cpm
    payload.expected_nanos = winner.charge_nanos if payload.earns_on != payload.bills_on else 0
    for at in range(len(payload.impression_features)):
        payload.impression_features[at] = winner.impression_features[at]


@step
def write_integer(out: Array, to: int, number: int) -> int:
    """One that is not negative. Returns the end."""
    digits = 1
    while number >= 10**digits:
        digits += 1
    for at in range(to + digits - 1, to - 1, -1):
        out[at], number = _ZERO + number % 10, number // 10
    return to + digits


@step
def _write_price(out: Array, to: int, price: float) -> int:
    """Every price has six decimals at most. Returns the end."""
    micros, to = int((price - int(price)) * 1e6 + 0.5), write_integer(out, to, int(price))
    out[to], to = _POINT, to + 1
    while True:
        out[to], micros, to = _ZERO + micros // 100_000, micros % 100_000 * 10, to + 1
        if not micros:
            return to


@step
def _fill_hole(
    reader: Reader, signer: TokenSigner, text: Buffer, hole: int, out: Array, to: int
) -> int:
    if hole >= Hole.SIGNATURE:
        start = BODY_LENGTH + (hole - Hole.SIGNATURE.value) * SIGNATURE_LENGTH
        copy_bytes(out, to, signer.text, start, SIGNATURE_LENGTH)
        return to + SIGNATURE_LENGTH
    if hole == Hole.TOKEN:
        copy_bytes(out, to, signer.text, 0, BODY_LENGTH)
        return to + BODY_LENGTH
    if hole == Hole.PRICE:
        return _write_price(out, to, signer.payload[0].price_cpm)
    if hole == Hole.BID_ID:
        for at in range(HEADER_BYTES - BID_ID_BYTES, HEADER_BYTES):
            out[to], out[to + 1] = _HEX[signer.signed[at] >> 4], _HEX[signer.signed[at] & 15]
            to += 2
        return to
    role = Role.REQUEST_ID.value if hole == Hole.REQUEST_ID else Role.IMPRESSION_ID.value
    value = reader.scanner.values[reader.found[role]]
    copy_bytes(out, to, text, value.start, value.end - value.start)
    return int(to + value.end - value.start)


@step
def write_bid(
    reader: Reader,
    signer: TokenSigner,
    text: Buffer,
    at: int,
    ends: tuple[bool, bool],
    out: Array,
    to: int,
) -> int:
    """Write the sections that start `at`, and return the end.

    `ends` says whether this bid is the first of its response, and whether it is the last.
    """
    ring = reader.memo.ring
    if not ends[0]:
        out[to], to = _COMMA, to + 1
    for is_wanted in (ends[0], True, ends[1]):
        hole = NONE
        while hole != Hole.END:
            length, hole = word_at(ring, at) >> 8, word_at(ring, at) & 0xFF
            if is_wanted:
                copy_bytes(out, to, ring, at + 8, length)
                to += length
                if hole != Hole.END:
                    to = _fill_hole(reader, signer, text, hole, out, to)
            at += 8 + length
    return to
