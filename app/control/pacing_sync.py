"""Keeps the workers' pacers in step, and through a restart, by a document in the ledger.

Every worker paces on the same spend, so they move together, but nothing would correct an offset
between them. So in each round the first to write publishes its state, and the others take it.
"""

import base64

import numpy as np

from app.control.ledger_client import LedgerClient
from app.control.pacers import CONTROLLER_FIELDS, Pacers
from app.engine.serving.catalog import ServingCatalog
from app.engine.worker_state import WorkerState
from app.ledger.protocol import Versioned, refuse_newer_document
from app.ledger.records import INSERTION_ORDER, LINE_ITEM, Account
from bidder_core.jit.decorators import Array

DOCUMENT = "pacing"
FORMAT = 1

_SHARED = np.dtype(
    [("id", "<i8"), ("strategy", "i1"), ("control", "<f8"), ("age_seconds", "<f8"), ("wins", "<f4")]
)
"""An insertion order's `id` is stored as -1 - id, which no line item can have."""
_AGE_SLACK_SECONDS = 3.0


def _decode(text: str) -> Array:
    """Return the controllers in the document's text. Raises LedgerError for a newer format."""
    version, _, data = text.partition(" ")
    refuse_newer_document("pacing state is", int(version or FORMAT), FORMAT)
    return np.frombuffer(base64.b64decode(data), _SHARED)


class PacingSync:
    """Publishes this worker's controllers, or takes those that another worker has published."""

    def __init__(self, state: WorkerState, pacers: Pacers, ledger: LedgerClient) -> None:
        self._state, self._pacers, self._ledger = state, pacers, ledger
        self._version = 0
        self._ids = self._rows = np.zeros(0, np.int64)

    def configure(self, catalog: ServingCatalog) -> None:
        """Take the line items and orders of a new catalog, whose accounts must have their rows."""
        accounts = {item.id: Account(LINE_ITEM, item.id) for item in catalog.compiled.line_items}
        accounts |= {-1 - n: Account(INSERTION_ORDER, n) for n in catalog.insertion_orders}
        self._ids = np.array(sorted(accounts), np.int64)
        self._rows = np.array([self._state.rows[accounts[n]] for n in sorted(accounts)], np.int64)

    def adopt(self, stored: Versioned) -> bool:
        """Take each stored controller that has run as long as ours. Return whether all have."""
        self._version, theirs = stored.version, _decode(stored.text)
        _, ours, matching = np.intersect1d(self._ids, theirs["id"], True, return_indices=True)
        rows, theirs, pacers = self._rows[ours], theirs[matching], self._state.pacers
        is_as_old = theirs["age_seconds"] >= pacers["age_seconds"][rows] - _AGE_SLACK_SECONDS
        is_taken = is_as_old & (theirs["strategy"] == pacers["strategy"][rows])
        self._pacers.adopt_controllers(rows[is_taken], theirs[is_taken])
        return bool(is_as_old.all())

    async def share(self) -> None:
        """Publish our controllers, or take newer ones. Raises LedgerError.

        A worker without traffic never overwrites one that has some.
        """
        ledger = self._ledger
        if not await self._publish() and not self.adopt(
            await ledger.call(ledger.backend.read, DOCUMENT)
        ):
            await self._publish()

    async def _publish(self) -> bool:
        """Write the controllers that have run, and return whether this worker was the first to."""
        pacers = self._state.pacers
        is_steering = pacers["age_seconds"][self._rows] > 0
        if not is_steering.any():
            return False
        shared = np.zeros(is_steering.sum(), _SHARED)
        shared["id"] = self._ids[is_steering]
        for name in ("strategy", *CONTROLLER_FIELDS):
            shared[name] = pacers[name][self._rows[is_steering]]
        text = f"{FORMAT} {base64.b64encode(shared.tobytes()).decode()}"
        is_written = await self._ledger.call(
            self._ledger.backend.write, DOCUMENT, text, self._version
        )
        self._version += is_written
        return is_written
