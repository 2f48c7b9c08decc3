"""Verifies the feedback that came inside bid requests, and settles it as wins and losses are."""

import math

from app.engine.text.spans import start_of
from app.engine.tokens.feedback import FeedbackSigner, open_feedback_token
from app.notices.verify import Findings, Verdict, settle
from bidder_core.jit.decorators import Array, Box, Record, kernel, step
from bidder_core.jit.intrinsics import Buffer, borrow


@step
def _judge(findings: Findings, keys: Buffer, text: Array, start: int, oldest: float) -> int:
    """Open a token, and return its Verdict."""
    short = FeedbackSigner(findings.signer, findings.feedback_payload)
    if not open_feedback_token(short, keys, text, start):
        return Verdict.FORGED.value
    if findings.signer.payload[0].bid_at < oldest:
        return Verdict.EXPIRED.value
    return Verdict.TEST.value if findings.signer.payload[0].is_test else Verdict.NOTED.value


@step
def _write_outcome(outcome: Record, feedback: Record, currency_rate: float) -> None:
    """Write how the bid fared, with its price to beat in the account currency."""
    outcome.outcome, outcome.price_cpm = feedback.outcome, math.nan
    outcome.min_to_win_cpm = feedback.min_to_win_cpm * currency_rate


@kernel
def verify_feedback(
    box: Box[Findings],
    text: Array,
    feedback: Array,
    keys: bytes,
    bid_prefix: int,
    exchange: int,
    oldest: float,
    now: float,
) -> tuple[int, int, int, int]:
    """Write the findings of these FEEDBACK records, and return as `verify_notices` does.

    `exchange` is the sender's checksum. Feedback on a bid that was made before `oldest` is expired.
    """
    return _verify_each(borrow(box), text, feedback, keys, bid_prefix, exchange, oldest, now)


@step
def _verify_each(
    findings: Findings,
    text: Array,
    feedback: Array,
    keys: bytes,
    bid_prefix: int,
    exchange: int,
    oldest: float,
    now: float,
) -> tuple[int, int, int, int]:
    """Do the work of `verify_feedback`, without counting references to the arrays."""
    counts = 0, 0, 0, 0
    payload = findings.signer.payload[0]
    for at in range(len(feedback)):
        findings.codes[at] = _judge(findings, keys, text, start_of(feedback[at].token), oldest)
        if findings.codes[at] == Verdict.NOTED.value:
            payload.exchange = exchange
            _write_outcome(findings.outcomes[counts[0]], feedback[at], payload.currency_rate)
            counts = settle(findings, counts, bid_prefix, now)
    return counts
