"""Collects the news of earlier bids that an exchange sends inside its later requests."""

from app.engine.text.buffer import append_from
from app.engine.text.spans import Span, length_of
from app.engine.tokens.layout import FEEDBACK_TOKEN_LENGTH
from app.engine.workspace import Workspace
from bidder_core.jit.decorators import step


@step
def add_feedback(work: Workspace, token: Span, outcome: int, min_to_win_cpm: float) -> None:
    """Keep how a bid fared, for `app/notices/feedback.py` to verify after the batch.

    The price is in the bid's currency, or NaN. A token of another length is not ours.
    """
    batch, output = work.batch[0], work.output
    if length_of(token) == FEEDBACK_TOKEN_LENGTH:
        row, batch.feedback = output.feedback[batch.feedback], batch.feedback + 1
        row.token = append_from(output.text, work.text.data, token)
        row.outcome, row.min_to_win_cpm = outcome, min_to_win_cpm
