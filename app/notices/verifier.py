"""Calls the kernel that verifies notices, and gives the wins and losses to the worker."""

import struct
from collections.abc import Callable, Mapping

import numpy as np

from app.engine.bidder import Bidder
from app.engine.endpoints import ExchangeEndpoint
from app.engine.tokens.codec import OpenedToken, unpacked_payload
from app.engine.tokens.layout import BID_ID_START, HEADER_BYTES, ORDER_TOKEN_LENGTH, Route
from app.engine.workspace import FEEDBACK
from app.logs.event_rows import EVENT_ROW
from app.notices.feedback import verify_feedback
from app.notices.verify import (
    MOST_NOTICES,
    NOTICE,
    VERDICTS,
    Verdict,
    boxed,
    new_findings,
    verify_notices,
)
from bidder_core.budget.report_entries import ENTRY, FORWARDED_OUTCOME
from bidder_core.jit.decorators import Array

_PARAMETERS = "price", "min_to_win", "reason"
"""The parameters of a query that a NOTICE has spans for, in its order."""
_PART_BYTES = ORDER_TOKEN_LENGTH + 2
"""The room for a token or a value, and a zero. One that is cut to fit is still too long."""
_pack_notice = struct.Struct(f"{NOTICE.itemsize // 8}q").pack_into
_VERDICTS = list(Verdict)


def warm_up() -> None:
    """Call the kernels once, which loads them from the cache or compiles them."""
    box, text = boxed(new_findings()), np.zeros(1, np.uint8)
    verify_notices(box, text, np.zeros(0, NOTICE), b"", 0, 0.0)
    verify_feedback(box, text, np.zeros(0, FEEDBACK), b"", 0, 0, 0.0, 0.0)


class Verifier:
    """Verifies notices for one worker."""

    def __init__(self, bidder: Bidder, log_rows: Callable[[memoryview], None]) -> None:
        """`log_rows` is given the EVENT_ROW records of wins and losses, and must copy them."""
        self._bidder, self._log_rows = bidder, log_rows
        self._findings = findings = new_findings()
        self._box = boxed(findings)
        self._row_bytes = findings.rows.view(np.uint8).data
        self._win_bytes = findings.wins.view(np.uint8).data
        self._forwarded_bytes = findings.forwarded.view(np.uint8).data
        self._booked_bytes = findings.booked.view(np.uint8).data
        self._booked_kind, self._booked_nanos = (findings.booked[n] for n in ("kind", "won_nanos"))
        self._payload_bytes = findings.signer.payload.view(np.uint8).data
        self._bid_id_bytes = findings.signer.signed[BID_ID_START:HEADER_BYTES].data
        self._text = np.zeros((1 + len(_PARAMETERS)) * _PART_BYTES, np.uint8)
        self._notice = np.zeros(1, NOTICE)
        self._text_bytes, self._notice_bytes = self._text.data, self._notice.view(np.uint8).data

    def verify_batch(self, text: Array, notices: Array, now: float) -> list[int]:
        """Verify NOTICE records and apply the wins and losses. Return each `verdict_code`."""
        prefix, keys = int(self._bidder.state.bid_prefix, 16), self._bidder.tokens.verifying_keys
        self._apply(*verify_notices(self._box, text, notices, keys, prefix, float(now)))
        codes: list[int] = self._findings.codes[: len(notices)].tolist()
        return codes

    def verify_feedback(
        self, text: Array, feedback: Array, endpoint: ExchangeEndpoint, now: float
    ) -> list[int]:
        """Do the same for FEEDBACK records from an exchange. Return each Verdict."""
        prefix, keys = int(self._bidder.state.bid_prefix, 16), self._bidder.tokens.verifying_keys
        verdicts: list[int] = []
        sender = endpoint.checksum, float(now - endpoint.notice_seconds), float(now)
        for start in range(0, len(feedback), MOST_NOTICES):
            part = feedback[start : start + MOST_NOTICES]
            self._apply(*verify_feedback(self._box, text, part, keys, prefix, *sender))
            verdicts += self._findings.codes[: len(part)].tolist()
        return verdicts

    def _apply(
        self, outcome_count: int, row_count: int, win_count: int, forwarded_count: int
    ) -> None:
        """Give the findings of one call to the worker's state and to the logs."""
        state = self._bidder.state
        if outcome_count:
            state.take_outcomes(self._findings.outcomes[:outcome_count])
        if row_count:
            self._log_rows(self._row_bytes[: row_count * EVENT_ROW.itemsize])
        if win_count:
            state.unreported.add_notices(self._win_bytes[: win_count * ENTRY.itemsize])
        if forwarded_count:
            size = forwarded_count * FORWARDED_OUTCOME.itemsize
            state.unreported.forward(self._forwarded_bytes[:size])

    def verify_one(self, route: Route, token: str, query: Mapping[str, str], now: float) -> Verdict:
        """Do the same for one notice whose query has been decoded, and return its verdict."""
        spans: list[int] = []
        for number, part in enumerate([token, *[query.get(n, "").strip() for n in _PARAMETERS]]):
            start, data = number * _PART_BYTES, part.encode(errors="replace")[: _PART_BYTES - 1]
            self._text_bytes[start : start + len(data) + 1] = data + b"\0"
            spans += start, start + len(data)
        _pack_notice(self._notice_bytes, 0, route, False, True, *spans)
        (code,) = self.verify_batch(self._text, self._notice, now)
        return _VERDICTS[code % VERDICTS]

    def last_token(self) -> OpenedToken:
        """Return the bid's id and the payload of the genuine token that was just verified."""
        return OpenedToken(self._bid_id_bytes.hex(), unpacked_payload(self._payload_bytes))

    def report_booking(self, revenue_nanos: int) -> None:
        """Count the notice that was just verified, and will be booked, in the exposure.

        Only booking can read an encrypted price, so a bill's charge is given here.
        """
        if self._booked_kind[0]:
            if revenue_nanos:
                self._booked_nanos[0] = revenue_nanos
            self._bidder.state.unreported.add_notices(self._booked_bytes)
