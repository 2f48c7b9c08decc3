"""Calls the ledger from a thread of its own, and books a worker's notices in batches."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from typing import ParamSpec, TypeVar

from app.ledger.protocol import CAUSES, Ledger, LedgerError, LedgerLossError
from app.ledger.records import Booking, Event, Kind
from app.metrics import definitions
from app.metrics.shared_counters import Recorder
from bidder_core.units import NANOS

log = logging.getLogger(__name__)

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

MAX_WAITING = 100_000
"""Notices that may wait for the ledger. More get a 503 at once, and are not kept."""
_BATCH = 1000


class LedgerClient:
    """A worker's only way to the ledger. It keeps the bookings that are not durable yet."""

    def __init__(self, ledger: Ledger, metrics: Recorder, *, has_thread: bool = True) -> None:
        """Make a client. A simulation, which nothing keeps waiting, is faster without a thread."""
        self.backend = ledger
        self.lock = asyncio.Lock()
        """Held from a call to the ledger until its answer is applied, so answers apply in order."""
        self.problem: LedgerError | None = None
        """Why the ledger is out of use. The control loop clears it."""
        self.has_work = asyncio.Event()
        self.on_booked: Callable[[Event], None] = lambda _: None
        self.before_booking: Callable[[list[Booking]], Awaitable[list[Booking]]] | None = None
        """It is given each batch, and returns it as it must be stored."""
        self.on_loss: Callable[[], None] = lambda: None
        self._metrics = metrics
        self._thread = ThreadPoolExecutor(1, "ledger") if has_thread else None
        self._waiting: dict[str, tuple[Booking, list[asyncio.Future[bool]]]] = {}
        self.report(None)

    @property
    def unbooked(self) -> int:
        """The number of bookings that wait for the ledger."""
        return len(self._waiting)

    async def call(
        self,
        function: Callable[Arguments, Returned],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Returned:
        """Run one of the ledger's methods off the event loop."""
        try:
            if self._thread is None:
                result = function(*args, **kwargs)
            else:
                result = await asyncio.wrap_future(self._thread.submit(function, *args, **kwargs))
        except LedgerError:
            self._metrics.add((definitions.LEDGER_CALLS, function.__name__, "error"))
            raise
        self._metrics.add((definitions.LEDGER_CALLS, function.__name__, "ok"))
        return result

    def report(self, problem: LedgerError | None) -> None:
        """Record why the ledger is failing, or with None that it works, and log any change."""
        is_loss = isinstance(problem, LedgerLossError)
        if is_loss:
            self.on_loss()
        if problem and (not self.problem or (is_loss and str(problem) != str(self.problem))):
            log.error("the ledger is failing, so bidding will stop: %s", problem)
        elif self.problem and not problem:
            log.info("the ledger works again")
        self.problem = problem
        for cause in CAUSES:
            self._metrics.set(
                (definitions.LEDGER_FAILING, cause), bool(problem and problem.cause == cause)
            )

    def enqueue(self, booking: Booking) -> list[asyncio.Future[bool]]:
        """Have the next flush make this booking, and return the futures that wait for it."""
        return self._waiting.setdefault(booking.event.key, (booking, []))[1]

    async def book(self, booking: Booking, *others: Booking) -> bool:
        """Wait until the event is durable, and return whether it is new. Raises LedgerError.

        A booking that fails is kept and tried again, in case its sender does not retry. The
        `others` go before it, so they are durable by then too.
        """
        if len(self._waiting) >= MAX_WAITING:
            raise LedgerError("too many notices are waiting for the ledger")
        for other in others:
            self.enqueue(other)
        future: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        self.enqueue(booking).append(future)
        self._metrics.set((definitions.UNBOOKED,), len(self._waiting))
        self.has_work.set()
        return await future

    async def flush(self) -> None:
        """Book all that is waiting now. The caller holds the lock. Raises LedgerError."""
        remaining = len(self._waiting)
        while remaining > 0:
            batch = [booking for booking, _ in islice(self._waiting.values(), _BATCH)]
            try:
                if self.before_booking:
                    batch = await self.before_booking(batch)
                results = await self.call(self.backend.book, batch)
            except Exception as error:
                self._fail_waiters(error)
                raise
            remaining -= len(batch)
            for booking, is_new in zip(batch, results, strict=True):
                self._settle(booking, is_new)
            self._metrics.set((definitions.UNBOOKED,), len(self._waiting))

    def _settle(self, booking: Booking, is_new: bool) -> None:
        """Answer those who wait for a booking that is durable, and count it if it is new."""
        event = booking.event
        for at, future in enumerate(self._waiting.pop(event.key)[1]):
            with suppress(asyncio.InvalidStateError):  # Its request was cancelled.
                future.set_result(is_new and at == 0)
        if is_new and event.kind is Kind.IMPRESSION:
            self._metrics.add((definitions.WINS, event.line_item_id))
            self._metrics.add(
                (definitions.MEDIA_COST, event.line_item_id), event.media_cost_nanos / NANOS
            )
        if is_new:
            self.on_booked(event)
            self._metrics.add((definitions.SPEND, event.line_item_id), event.revenue_nanos / NANOS)

    def _fail_waiters(self, error: Exception) -> None:
        """Give the error to all who wait. Their bookings stay for the next flush."""
        for _, futures in self._waiting.values():
            while futures:
                with suppress(asyncio.InvalidStateError):
                    futures.pop().set_exception(LedgerError(str(error)))

    def close(self) -> None:
        """Wait for the call in progress, and close the ledger."""
        if self._thread:
            self._thread.shutdown()
        self.backend.close()
