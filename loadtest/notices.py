"""Plays the exchange's auction in compiled code, and writes the notices for the bids it settles.

A fixed share of bids wins, at first price. The best rival's bid is drawn from one distribution,
and is moved only as far as the outcome needs, so the bidder's price model has a market to learn.
"""

from typing import NamedTuple

import numpy as np

from bidder_core.jit.decorators import NONE, Array, Box, Record, kernel, record, step
from bidder_core.jit.intrinsics import borrow, copy_bytes
from loadtest.client import CALL, PoolTables
from loadtest.libc import constant, end_of


class NoticeShares(NamedTuple):
    """Which notices the exchange sends, as shares of all bids."""

    billed: float = 0.0
    lost: float = 0.0
    sends_win_notices: bool = False
    """Whether each billing notice follows a win notice."""
    is_traced: bool = False
    """Whether each notice has a header with a value of its own."""
    is_protobuf: bool = False
    """Whether the bids come in protobuf."""


class NoticeCounts(NamedTuple):
    """How many notices of each kind were sent."""

    win: int = 0
    billing: int = 0
    loss: int = 0


NO_NOTICES = NoticeShares()
LIVE_NOTICES = NoticeShares(billed=0.02, lost=0.25, sends_win_notices=True)

_RIVAL_MEDIAN_CPM, _RIVAL_SIGMA = 3.0, 0.7
_LEAST_GAP = 0.02
"""A rival's bid differs from the bidder's by at least this share."""
_DRAWS = 100_003
_MOST_NOTICE_BYTES = 1024
_MICROS = 1_000_000
_DRAW = record(outcome="f8", rival_cpm="f8")
_STATE = record(
    shares=record(billed="f8", lost="f8", sends_win_notices="?", is_traced="?", is_protobuf="?"),
    bids="i8",
    queued="i8",
    written_bytes="i8",
    trace_id="i8",
    win="i8",
    billing="i8",
    loss="i8",
)
_PRICE = constant(b'"price":')
_PROTOBUF_BID_ID = constant(b"\x0a\x18")
"""The key and the length of a bid's id. Its impression's id and its price follow."""
_WIN_URL, _BILLING_URL, _LOSS_URL = (
    constant(b"/notice/%s/" % route) for route in (b"win", b"billing", b"loss")
)
_PRICE_MACRO, _LOSS_MACRO = constant(b"${AUCTION_PRICE}"), constant(b"${AUCTION_LOSS}")
_MIN_TO_WIN_MACRO, _OUTBID = constant(b"${AUCTION_MIN_TO_WIN}"), constant(b"102")
_GET, _HEADERS = constant(b"GET "), constant(b" HTTP/1.1\r\nHost: bidder")
_TRACE_HEADER, _HEAD_END = constant(b"\r\nX-Request-Id: "), constant(b"\r\n\r\n")
_CLOSING_BRACE = constant(b"}")
_ZERO, _NINE, _POINT, _DOLLAR, _AMPERSAND = b"09.$&"


class _Tables(NamedTuple):
    state: Array
    draws: Array
    calls: Array
    text: Array
    bidding: PoolTables
    double: Array


@kernel
def _boxed(tables: _Tables) -> Box[_Tables]:
    return Box(tables)  # type: ignore[no-untyped-call]


@step
def _read_micros(text: Array) -> int:
    """Return the decimal number at the start of the text, in whole millionths."""
    micros, unit, is_fraction = 0, _MICROS, False
    for byte in text:
        if byte == _POINT:
            is_fraction = True
        elif not _ZERO <= byte <= _NINE:
            break
        elif is_fraction:
            unit //= 10
            micros += unit * (int(np.int64(byte)) - _ZERO)
        else:
            micros = 10 * micros + _MICROS * (int(np.int64(byte)) - _ZERO)
    return micros


@step
def _append(text: Array, state: Record, piece: Array) -> None:
    for at in range(len(piece)):
        text[state.written_bytes + at] = piece[at]
    state.written_bytes += len(piece)


@step
def _append_digits(text: Array, state: Record, number: int, least_digits: int) -> None:
    digits = least_digits
    while number >= 10**digits:
        digits += 1
    for place in range(digits - 1, -1, -1):
        text[state.written_bytes + place], number = _ZERO + number % 10, number // 10
    state.written_bytes += digits


@step
def _append_price(text: Array, state: Record, micros: int) -> None:
    _append_digits(text, state, micros // _MICROS, 1)
    text[state.written_bytes] = _POINT
    state.written_bytes += 1
    _append_digits(text, state, micros % _MICROS, 6)


@step
def _append_path(text: Array, state: Record, path: Array, price: int, min_to_win: int) -> None:
    """Append a notice's path and query, with its macros filled in. The prices are in micros."""
    at = 0
    while at < len(path):
        if path[at] != _DOLLAR:
            text[state.written_bytes] = path[at]
            state.written_bytes, at = state.written_bytes + 1, at + 1
            continue
        macro = path[at : at + max(end_of(path[at:], _CLOSING_BRACE), 1)]
        if end_of(macro, _PRICE_MACRO) != NONE:
            _append_price(text, state, price)
        elif end_of(macro, _MIN_TO_WIN_MACRO) != NONE:
            _append_price(text, state, min_to_win)
        elif end_of(macro, _LOSS_MACRO) != NONE:
            _append(text, state, _OUTBID)
        at += len(macro)


@step
def _queue(tables: _Tables, bid: Array, key: Array, price: int, min_to_win: int) -> bool:
    """Queue a call of the URL whose path starts with `key`. Return False for none, or no room."""
    state, text, end = tables.state[0], tables.text, end_of(bid, key)
    if end == NONE or state.queued == len(tables.calls):
        return False
    start, end = end - len(key), end + end_of(bid[end:], _CLOSING_BRACE)
    while end < len(bid) and bid[end] == _AMPERSAND:  # Each value in the query is a macro.
        end += max(end_of(bid[end:], _CLOSING_BRACE), 1)
    url = bid[start:end]
    if len(url) > _MOST_NOTICE_BYTES // 2:
        return False
    call = tables.calls[state.queued]
    call.start = state.written_bytes
    _append(text, state, _GET)
    _append_path(text, state, url, price, min_to_win)
    _append(text, state, _HEADERS)
    if state.shares.is_traced:
        _append(text, state, _TRACE_HEADER)
        _append_digits(text, state, state.trace_id + state.queued, 17)
    _append(text, state, _HEAD_END)
    call.end = state.written_bytes
    state.queued += 1
    return True


@step
def _settle(tables: _Tables, bid: Array, price: int) -> bool:
    """Draw the outcome of the bid that the text starts in, and queue its notices."""
    state = tables.state[0]
    draw = tables.draws[state.bids % len(tables.draws)]
    rival = int(draw.rival_cpm * _MICROS)
    state.bids += 1
    if draw.outcome < state.shares.billed:
        rival = min(rival, int(price * (1 - _LEAST_GAP)))
        state.win += state.shares.sends_win_notices
        state.billing += 1
        if state.shares.sends_win_notices and not _queue(tables, bid, _WIN_URL, price, rival):
            return False
        return _queue(tables, bid, _BILLING_URL, price, rival)
    if draw.outcome < state.shares.billed + state.shares.lost:
        rival = max(rival, int(price * (1 + _LEAST_GAP)))
        state.loss += 1
        return _queue(tables, bid, _LOSS_URL, rival, rival)
    return True


@step
def _next_price(tables: _Tables, text: Array) -> tuple[int, int]:
    """Return where the next bid's price is in a response, or NONE, and the price in micros."""
    if not tables.state[0].shares.is_protobuf:
        at = end_of(text, _PRICE)
        return at, _read_micros(text[max(at, 0) :])
    at = end_of(text, _PROTOBUF_BID_ID)
    if at == NONE:
        return NONE, 0
    at += 24 + 1
    at += int(np.int64(text[at])) + 2
    copy_bytes(tables.double, 0, text, at, 8)
    return at + 8, round(tables.double[0] * _MICROS)


@step
def _settle_responses(box: Box[_Tables], finished: int, now: float) -> int:
    tables = borrow(box)
    bidding, first = tables.bidding, tables.state[0].queued
    for descriptor in bidding.finished[:finished]:
        rest = bidding.responses[descriptor, : bidding.connections[descriptor].received_bytes]
        price_at, price = _next_price(tables, rest)
        while price_at != NONE:
            rest = rest[price_at:]
            if not _settle(tables, rest, price):
                return NONE
            price_at, price = _next_price(tables, rest)
    queued: int = tables.state[0].queued
    for number in range(first, queued):
        tables.calls[number].due_at = now
    return queued


@kernel
def _settle_finished(box: Box[_Tables], finished: int, now: float) -> int:
    """Return how many notices are queued in all, or NONE if one could not be written."""
    return _settle_responses(box, finished, now)


class NoticeWriter:
    """Writes notices into `calls` and `text`, for the bids that a pool receives."""

    def __init__(self, bidding: PoolTables, shares: NoticeShares, seed: int) -> None:
        rng, draws = np.random.default_rng(seed), np.zeros(_DRAWS, _DRAW)
        draws["outcome"] = rng.random(_DRAWS)
        draws["rival_cpm"] = _RIVAL_MEDIAN_CPM * rng.lognormal(0, _RIVAL_SIGMA, _DRAWS)
        self._state = np.zeros(1, _STATE)
        self._state["shares"], self._state["trace_id"] = tuple(shares), rng.integers(10**16)
        # There is room for two bids on each request, and for chance in a short run.
        room = 1000 + int(2 * len(bidding.calls) * (2 * shares.billed + shares.lost))
        self.calls, self.text = np.zeros(room, CALL), np.zeros(room * _MOST_NOTICE_BYTES, np.uint8)
        self._box = _boxed(_Tables(self._state, draws, self.calls, self.text, bidding, np.zeros(1)))
        self.settle(0, 0.0)  # This compiles it before anything is timed.

    def settle(self, finished: int, now: float) -> int:
        """Settle the bids of the pool's last poll, and return how many notices are queued."""
        queued = _settle_finished(self._box, finished, now)
        if queued == NONE:
            raise ValueError("a bid lacks a notice URL after its price, or there are too many bids")
        return queued

    def counts(self) -> NoticeCounts:
        return NoticeCounts(*(int(self._state[kind][0]) for kind in NoticeCounts._fields))
