"""Verifies a batch of notices in compiled code, and settles those that have nothing to book.

Losses are nearly as many as bids. A loss, or a win notice that is not the billing event, becomes
an outcome for the worker and a row for the logs, and costs no Python of its own.
"""

import math
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np

from app.engine.outcomes import BID_OUTCOME
from app.engine.tokens.layout import (
    BID_ID_BYTES,
    BID_ID_START,
    BILLING_OR_PIXEL,
    FEEDBACK_PAYLOAD,
    HEADER_BYTES,
    SERIAL_BYTES,
    Route,
)
from app.engine.tokens.sign import TokenSigner, new_token_signer
from app.engine.tokens.verify import open_token
from app.logs.event_rows import EVENT_KINDS, EVENT_ROW
from app.notices.exposure_entries import describe_win
from app.notices.spans import SPAN, constant, is_word
from bidder_core.budget.billing_codes import FIRST_CODED_SERIAL
from bidder_core.budget.report_entries import ENTRY, FORWARDED_OUTCOME, EntryKind
from bidder_core.decision.bid_outcomes import Outcome
from bidder_core.jit.decorators import Array, Box, Record, kernel, record, step
from bidder_core.jit.intrinsics import Buffer, borrow, byte_at, copy_bytes, float_at

MOST_NOTICES = 64
"""The most notices in one batch."""

NOTICE = record(
    route="i8",
    is_deferred="i8",  # whether the caller wants it left alone
    is_alone="i8",  # whether the caller will itself book whatever the notice needs
    token=SPAN,
    price=SPAN,  # This and the next two are values from the query, which need no decoding.
    min_to_win=SPAN,
    reason=SPAN,
)
"""Where the parts of a notice are in a text."""


class Verdict(IntEnum):
    """What verifying made of a notice. The first four are Results of the same names."""

    NOTED = 0
    TEST = auto()
    FORGED = auto()
    EXPIRED = auto()
    TO_BOOK = auto()
    DEFERRED = auto()


VERDICTS = len(Verdict)

_AUDIT = constant(b"audit")
_ZERO, _NINE, _POINT, _PLUS, _MINUS, _SMALL_E, _CAPITAL_E = b"09.+-eE"
_MOST_WHOLE_DIGITS, _MOST_DECIMALS, _MOST_EXPONENT_DIGITS = 20, 40, 2
"""The limits of `clearing_price.read_decimal`, which reads the prices that are booked."""
_WIN_ROW, _LOSS_ROW = EVENT_KINDS.index("win"), EVENT_KINDS.index("loss")
_WON_CODE, _MOST_CODE_DIGITS = 0, 3
_OUTCOME_BY_LOSS_CODE = np.full(10**_MOST_CODE_DIGITS, Outcome.LOST.value, np.int8)
_OUTCOME_BY_LOSS_CODE[_WON_CODE] = Outcome.WON
# These bids were late, invalid or filtered, so their prices took no part in the auction.
_OUTCOME_BY_LOSS_CODE[[*range(1, 100), 104, *range(200, 500)]] = Outcome.VOID


def verdict_code(route: Route, verdict: Verdict) -> int:
    """Return the one number that `verify_notices` gives for a route and a verdict."""
    return route * VERDICTS + verdict


class Findings(NamedTuple):
    """What `verify_notices` writes."""

    signer: TokenSigner
    """It keeps the header and the payload of the last genuine token."""
    codes: Array
    """The `verdict_code` of each notice."""
    outcomes: Array
    """A BID_OUTCOME for each win or loss of this worker's own bids."""
    rows: Array
    """An EVENT_ROW for each win or loss."""
    wins: Array
    """An ENTRY of exposure for each win."""
    forwarded: Array
    """A FORWARDED_OUTCOME for each win or loss of another worker's bid."""
    booked: Array
    """The ENTRY of the last notice to book. Its kind is 0 if that says nothing of exposure."""
    feedback_payload: Array


def new_findings() -> Findings:
    """Return room for the findings of one batch."""
    return Findings(
        new_token_signer(),
        np.zeros(MOST_NOTICES, np.int64),
        np.zeros(MOST_NOTICES, BID_OUTCOME),
        np.zeros(MOST_NOTICES, EVENT_ROW),
        np.zeros(MOST_NOTICES, ENTRY),
        np.zeros(MOST_NOTICES, FORWARDED_OUTCOME),
        np.zeros(1, ENTRY),
        np.zeros(1, FEEDBACK_PAYLOAD),
    )


@kernel
def boxed(findings: Findings) -> Box[Findings]:
    """Put the findings in a `Box`. The cache of `box` may name only the core's types."""
    return Box(findings)  # type: ignore[no-untyped-call]


@step
def _count_digits(text: Array, start: int, end: int) -> int:
    """Return how many digits come next."""
    at = start
    while at < end and _ZERO <= text[at] <= _NINE:
        at += 1
    return at - start


@step
def _is_exponent(text: Array, start: int, end: int) -> bool:
    """Return whether a text that is not empty is the exponent of a price."""
    if text[start] != _SMALL_E and text[start] != _CAPITAL_E:
        return False
    sign = text[start + 1]
    first = start + 1 + ((sign == _PLUS) | (sign == _MINUS))
    digits = _count_digits(text, first, end)
    return 0 < digits <= _MOST_EXPONENT_DIGITS and first + digits == end


@step
def _read_price(text: Array, span: Record) -> float:
    """Return the number in the span, or NaN for anything else, such as an unreplaced macro."""
    whole = _count_digits(text, span.start, span.end)
    at, decimals = span.start + whole, 0
    if at < span.end and text[at] == _POINT:
        decimals = _count_digits(text, at + 1, span.end)
        at += 1 + decimals
        fits = whole <= _MOST_WHOLE_DIGITS and decimals <= _MOST_DECIMALS
    else:
        fits = whole <= _MOST_WHOLE_DIGITS + _MOST_DECIMALS
    if fits and whole + decimals > 0 and (at == span.end or _is_exponent(text, at, span.end)):
        return float(float_at(text, span.start))
    return math.nan


@step
def _outcome_of(text: Array, notice: Record) -> int:
    """Return the Outcome that a notice tells of. A loss code that is unknown counts as outbid."""
    if notice.route != Route.LOSS.value:
        return Outcome.WON.value
    start, end = notice.reason.start, notice.reason.end
    digits = _count_digits(text, start, end)
    is_code = 0 < digits <= _MOST_CODE_DIGITS and start + digits == end
    if not is_code or (digits > 1 and text[start] == _ZERO):
        return Outcome.LOST.value
    code = 0
    for at in range(start, end):
        code = 10 * code + byte_at(text, at) - _ZERO
    return int(_OUTCOME_BY_LOSS_CODE[code])


@step
def _is_bill(payload: Record, route: int) -> bool:
    """Return whether a call of this route books the impression."""
    if payload.bills_on == BILLING_OR_PIXEL:
        return route == Route.BILLING.value or route == Route.PIXEL.value
    return bool(route == payload.bills_on)


@step
def _judge(signer: TokenSigner, keys: Buffer, text: Array, notice: Record, now: float) -> int:
    """Open a notice's token, and return its Verdict."""
    if notice.is_deferred:
        return Verdict.DEFERRED.value
    if not open_token(signer, keys, notice.route, text, notice.token.start, notice.token.end):
        return Verdict.FORGED.value
    payload = signer.payload[0]
    if now > payload.expires:
        return Verdict.EXPIRED.value
    if payload.is_test or is_word(text, notice.price.start, notice.price.end, _AUDIT):
        return Verdict.TEST.value
    if _is_bill(payload, notice.route) or notice.route >= Route.PIXEL.value:
        return Verdict.TO_BOOK.value
    # The price of a win that a view will bill must be kept, which only Python can do.
    has_price_to_keep = payload.bills_on == Route.VIEW.value and notice.route != Route.LOSS.value
    if has_price_to_keep and not notice.is_alone:
        return Verdict.DEFERRED.value
    return Verdict.NOTED.value


@step
def _read_number(header: Array, start: int, end: int) -> int:
    """Return the number in these bytes of a token's header, the first of them highest."""
    number = 0
    for at in range(start, end):
        number = number << 8 | byte_at(header, at)
    return number


@step
def _worker_of(signer: TokenSigner) -> int:
    """Return the first half of the bid's id, which tells the worker that made it."""
    return _read_number(signer.signed, BID_ID_START, HEADER_BYTES - SERIAL_BYTES)


@step
def _serial_of(signer: TokenSigner) -> int:
    """Return the second half of the bid's id."""
    return _read_number(signer.signed, HEADER_BYTES - SERIAL_BYTES, HEADER_BYTES)


@step
def _write_entry(entry: Record, signer: TokenSigner, kind: int, cpm: float, now: float) -> bool:
    """Write an ENTRY of exposure, and return whether its bid is one that exposure counts."""
    entry.worker, entry.serial = _worker_of(signer), _serial_of(signer)
    entry.kind = kind if entry.serial >= FIRST_CODED_SERIAL else 0
    describe_win(entry, signer.payload[0], cpm, now)
    return bool(entry.kind != 0)


@step
def _kind_of_booking(payload: Record, route: int) -> int:
    """Return the EntryKind of a notice to book, or 0. An impression tracker tells of a win."""
    if _is_bill(payload, route):
        return EntryKind.BILL.value
    return EntryKind.WIN.value if route == Route.PIXEL.value else 0


@step
def _write_outcome(outcome: Record, signer: TokenSigner, text: Array, notice: Record) -> None:
    """Write how the bid fared, with its prices in the account currency."""
    payload = signer.payload[0]
    outcome.outcome = _outcome_of(text, notice)
    outcome.min_to_win_cpm = _read_price(text, notice.min_to_win) * payload.currency_rate
    outcome.price_cpm = math.nan
    if outcome.outcome == Outcome.WON.value and not payload.is_price_encrypted:
        outcome.price_cpm = _read_price(text, notice.price) * payload.currency_rate


@step
def _write_row(row: Record, signer: TokenSigner, outcome: Record, now: float) -> None:
    """Write a win or a loss for the logs. It has no amounts, so those stay 0."""
    payload = signer.payload[0]
    row.time, row.bid_time = now, payload.bid_at
    row.kind = _WIN_ROW if outcome.outcome == Outcome.WON.value else _LOSS_ROW
    row.line_item_id, row.advertiser_id = payload.line_item_id, payload.advertiser_id
    row.insertion_order_id = payload.insertion_order_id
    row.creative_id, row.line_item_day = payload.creative_id, payload.line_item_day
    row.price_cpm, row.min_to_win_cpm = outcome.price_cpm, outcome.min_to_win_cpm
    copy_bytes(row.bid_id, 0, signer.signed, BID_ID_START, BID_ID_BYTES)


@step
def settle(
    findings: Findings, counts: tuple[int, int, int, int], bid_prefix: int, now: float
) -> tuple[int, int, int, int]:
    """Write the findings of a win or a loss, whose outcome and prices are in the next BID_OUTCOME.

    `counts` are those of the outcomes, rows, wins and forwarded outcomes. It returns the new ones.
    """
    outcome_count, row_count, win_count, forwarded_count = counts
    signer, outcome = findings.signer, findings.outcomes[outcome_count]
    outcome.serial, outcome.hold_until = _serial_of(signer), signer.payload[0].hold_until
    outcome.ends_hold = outcome.outcome != Outcome.WON.value
    _write_row(findings.rows[row_count], signer, outcome, now)
    if outcome.outcome == Outcome.WON.value:
        win = findings.wins[win_count]
        win_count += _write_entry(win, signer, EntryKind.WIN.value, outcome.price_cpm, now)
    if _worker_of(signer) == bid_prefix:
        return outcome_count + 1, row_count + 1, win_count, forwarded_count
    forwarded = findings.forwarded[forwarded_count]
    forwarded.worker, forwarded.serial = _worker_of(signer), outcome.serial
    forwarded.hold_until, forwarded.outcome = outcome.hold_until, outcome.outcome
    forwarded.price_cpm, forwarded.min_to_win_cpm = outcome.price_cpm, outcome.min_to_win_cpm
    return outcome_count, row_count + 1, win_count, forwarded_count + 1


@kernel
def verify_notices(
    box: Box[Findings], text: Array, notices: Array, keys: bytes, bid_prefix: int, now: float
) -> tuple[int, int, int, int]:
    """Write the findings of these NOTICE records.

    Return the numbers of outcomes, rows, wins and forwarded outcomes. A bid is this worker's own
    if its id starts with `bid_prefix`.
    """
    return _verify_notices(box, text, notices, keys, bid_prefix, now)


@step
def _verify_notices(
    box: Box[Findings], text: Array, notices: Array, keys: bytes, bid_prefix: int, now: float
) -> tuple[int, int, int, int]:
    """Do the work of `verify_notices`, without counting references to the arrays."""
    findings, counts = borrow(box), (0, 0, 0, 0)
    signer = findings.signer
    for at in range(len(notices)):
        notice = notices[at]
        verdict = _judge(signer, keys, text, notice, now)
        findings.codes[at] = notice.route * VERDICTS + verdict
        if verdict == Verdict.NOTED.value:
            _write_outcome(findings.outcomes[counts[0]], signer, text, notice)
            counts = settle(findings, counts, bid_prefix, now)
        elif verdict == Verdict.TO_BOOK.value:
            kind = _kind_of_booking(signer.payload[0], notice.route)
            _write_entry(findings.booked[0], signer, kind, math.nan, now)
    return counts
