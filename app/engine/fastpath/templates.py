"""Prepares a response for `writing.py`: the general writer's text, with holes."""

import math
import re
import secrets
import struct
from typing import Any

from app.engine.bids import BidContext, BidFields, BidWriter, ExchangeEndpoint, response_text
from app.engine.fastpath.reading import MAX_ID_BYTES
from app.engine.fastpath.writing import Hole
from app.engine.tokens.codec import TOKEN_LENGTH, Route, packed_payload
from app.openrtb.request import Deal

_NONCE = secrets.token_hex(16)
"""A hole's mark is letters and digits, so no escaping changes it; and no other text can have it."""
_MARKS = [f"{_NONCE}{hole:x}" for hole in range(Hole.SIGNATURE + len(Route))]
_MARK = re.compile(f"{_NONCE}(.)".encode())
_PARTICULARS = BidFields(
    _MARKS[Hole.BID_ID],
    _MARKS[Hole.IMPRESSION_ID],
    _MARKS[Hole.PRICE],
    _MARKS[Hole.TOKEN],
    tuple(_MARKS[Hole.SIGNATURE :]),
)
_word = struct.Struct("q").pack


def make_template(
    writer: BidWriter,
    winner: tuple[Any, ...],
    offer: tuple[Any, Deal | None],
    endpoint: ExchangeEndpoint,
    currency: str,
    quantity: float,
) -> bytes:
    end = _MARKS[Hole.END]
    bid = writer.text(winner, offer, endpoint, quantity, _PARTICULARS)
    request_id, bid_id = _MARKS[Hole.REQUEST_ID], _MARKS[Hole.BID_ID]
    text = (response_text(request_id, bid_id, currency, endpoint, end + bid + end) + end).encode()
    parts = _MARK.split(text)
    pieces = [
        _word(len(piece) << 8 | int(hole, 16)) + piece
        for piece, hole in zip(parts[::2], parts[1::2], strict=False)
    ]
    most_bytes = len(text) + len(pieces) * TOKEN_LENGTH + 2 * MAX_ID_BYTES
    at_time_zero = BidContext(endpoint, 0.0, 0, 0, False, currency, 1.0)
    terms = writer.terms(winner, at_time_zero, quantity, revenue_cpm=math.nan)
    return b"".join((_word(most_bytes), packed_payload(terms), *pieces))
