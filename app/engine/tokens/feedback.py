"""The short token that an exchange returns with its feedback on a bid.

It is masked and signed as a notice's token is. It cannot book anything, so it holds only what
freeing a hold, counting a win and logging the outcome need.
"""

from typing import NamedTuple

import numpy as np

from app.engine.tokens.layout import (
    FEEDBACK_FORMAT,
    FEEDBACK_PAYLOAD,
    FEEDBACK_TOKEN_LENGTH,
    HEADER_BYTES,
    Route,
)
from app.engine.tokens.sign import TokenSigner, new_token_signer, seal
from app.engine.tokens.verify import unseal
from bidder_core.jit.decorators import Array, Record, step
from bidder_core.jit.intrinsics import Buffer, copy_bytes

_PAYLOAD_BYTES = FEEDBACK_PAYLOAD.itemsize


class FeedbackSigner(NamedTuple):
    signer: TokenSigner
    payload: Array
    """One FEEDBACK_PAYLOAD."""


def new_feedback_signer() -> FeedbackSigner:
    """Return empty buffers."""
    return FeedbackSigner(new_token_signer(), np.zeros(1, FEEDBACK_PAYLOAD))


@step
def _copy_shared(to: Record, source: Record) -> None:
    """Copy the fields that both kinds of payload have."""
    to.line_item_id, to.advertiser_id = source.line_item_id, source.advertiser_id
    to.creative_id, to.insertion_order_id = source.creative_id, source.insertion_order_id
    to.bid_at, to.hold_until = source.bid_at, source.hold_until
    to.line_item_day, to.advertiser_day = source.line_item_day, source.advertiser_day
    to.insertion_order_day, to.is_test = source.insertion_order_day, source.is_test
    to.quantity, to.currency_rate = source.quantity, source.currency_rate


@step
def sign_feedback_token(
    short: FeedbackSigner, notice: TokenSigner, most_nanos: int, secrets: Buffer
) -> None:
    """Write the token for the bid whose notice token was signed last."""
    _copy_shared(short.payload[0], notice.payload[0])
    short.payload[0].most_nanos = most_nanos
    copy_bytes(short.signer.payload, 0, short.payload, 0, _PAYLOAD_BYTES)
    copy_bytes(short.signer.signed, 0, notice.signed, 0, HEADER_BYTES)
    short.signer.signed[0] = FEEDBACK_FORMAT
    seal(short.signer, secrets)


@step
def open_feedback_token(short: FeedbackSigner, keys: Buffer, text: Array, start: int) -> bool:
    """Return whether one of our tokens starts here. If so, its signer has a notice's payload.

    That payload says that the bid takes `most_nanos` from its budgets at any price.
    """
    signer, end = short.signer, start + FEEDBACK_TOKEN_LENGTH
    if not unseal(signer, keys, FEEDBACK_FORMAT, Route.WIN.value, text, start, end):
        return False
    copy_bytes(short.payload, 0, signer.signed, HEADER_BYTES, _PAYLOAD_BYTES)
    payload = signer.payload[0]
    _copy_shared(payload, short.payload[0])
    payload.bills_on, payload.earns_on = Route.BILLING.value, Route.CLICK.value
    payload.price_cpm, payload.expected_nanos = 0.0, short.payload[0].most_nanos
    return True
