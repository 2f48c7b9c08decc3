"""Keeps the workers' controllers in step, and through a restart, by a document in the ledger.

Every worker steers on the same spend, so they move together, but nothing would mend an offset
between them. So at each round the first to write publishes its state, and the others take it.
"""

import base64

import numpy as np

from app.control.ledger_client import LedgerClient
from app.engine.worker_state import WorkerState
from app.ledger.protocol import Versioned, refuse_newer_document
from app.ledger.records import LINE_ITEM, Account
from bidder_core.jit.decorators import Array, fields

DOCUMENT = "pacing"
FORMAT = 1

_SHARED = np.dtype(
    [("id", "<i8"), ("strategy", "i1"), ("control", "<f8"), ("age_seconds", "<f8"), ("wins", "<f4")]
)
_AGE_SLACK_SECONDS = 3.0


def _decode(text: str) -> Array:
    version, _, data = text.partition(" ")
    refuse_newer_document("pacing state is", int(version or FORMAT), FORMAT)
    return np.frombuffer(base64.b64decode(data), _SHARED)


class Sharing:
    def __init__(self, state: WorkerState, ledger: LedgerClient) -> None:
        self._state, self._ledger = state, ledger
        self._version = 0
        self._ids = self._rows = np.zeros(0, np.int64)

    def configure(self, line_item_ids: list[int]) -> None:
        self._ids = np.array(sorted(line_item_ids), np.int64)
        accounts = [Account(LINE_ITEM, number) for number in sorted(line_item_ids)]
        self._rows = np.array([self._state.rows[account] for account in accounts], np.int64)

    def adopt(self, stored: Versioned) -> bool:
        """Take each controller that has steered as long as ours. False if any has not."""
        self._version, theirs = stored.version, _decode(stored.text)
        _, ours, matching = np.intersect1d(self._ids, theirs["id"], True, return_indices=True)
        rows, theirs, pacers = self._rows[ours], theirs[matching], self._state.pacers
        is_as_old = theirs["age_seconds"] >= pacers["age_seconds"][rows] - _AGE_SLACK_SECONDS
        is_taken = is_as_old & (theirs["strategy"] == pacers["strategy"][rows])
        for name in fields(_SHARED)[2:]:
            pacers[name][rows[is_taken]] = theirs[name][is_taken]
        return bool(is_as_old.all())

    async def share(self) -> None:
        """Raises LedgerError. A worker without traffic must not overwrite one that has some."""
        ledger = self._ledger
        if not await self._publish() and not self.adopt(
            await ledger.call(ledger.backend.read, DOCUMENT)
        ):
            await self._publish()

    async def _publish(self) -> bool:
        pacers = self._state.pacers
        is_steering = pacers["age_seconds"][self._rows] > 0
        if not is_steering.any():
            return False
        shared = np.zeros(is_steering.sum(), _SHARED)
        shared["id"] = self._ids[is_steering]
        for name in fields(_SHARED)[1:]:
            shared[name] = pacers[name][self._rows[is_steering]]
        text = f"{FORMAT} {base64.b64encode(shared.tobytes()).decode()}"
        is_written = await self._ledger.call(
            self._ledger.backend.write, DOCUMENT, text, self._version
        )
        self._version += is_written
        return is_written
