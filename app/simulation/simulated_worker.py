"""Runs a whole worker (engine, control loop and ledger) on a virtual clock, without HTTP."""

import math
from collections.abc import Coroutine, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from app.catalog.stored_objects import Entry
from app.catalog_service.store import Store, VersionInfo
from app.common.atomic_files import save_arrays
from app.control import snapshots
from app.control.build import assemble
from app.engine.serving.catalog import ServingCatalog
from app.engine.tokens.codec import Route, leading_token
from app.forecasting.pacing_warm_start import WarmStart
from app.ledger.connect import SIMULATED, sqlite_path
from app.ledger.records import Booking
from app.ledger.sqlite import SqliteLedger
from app.logs.batches import Batch
from app.logs.writer import LogWriter
from app.notices.handler import NoticeHandler
from app.simulation.history import History, HistoryRecorder
from bidder_core.pacing.state import INTERVAL_SECONDS
from bidder_core.sliced_work import finish

START = 1_799_020_800.0
"""The default start of a virtual clock: Monday 4 January 2027, in UTC."""
TICK_SECONDS, FINE_TICK_SECONDS = 60.0, 10.0
"""The time between ticks of the control loop.

The server ticks every half second, which would make a simulated week too slow. The fine tick is
used in the first and last quarter hour of a run, when pacing has to react quickly.
"""

Returned = TypeVar("Returned")

_URL = "https://bidder.example"
_PRUNE_SECONDS = _LOG_FILE_SECONDS = 3600
_REFIT_SECONDS = 1800
"""The longest time between fits of the predictions. A 5% growth in events also causes one."""


class Bid(msgspec.Struct, gc=False):
    """The fields of an OpenRTB bid that the simulated exchange reads."""

    cid: str
    price: float
    nurl: str
    burl: str
    lurl: str
    adm: str
    id: str
    dur: int = 0

    def token(self, route: Route) -> str | None:
        """Return the token in the bid's URL for this route, or None if it has no such URL."""
        text: str = getattr(self, _NOTICE_URLS.get(route, "adm"))
        start = text.find(path := _PATHS[route])
        return None if start < 0 else leading_token(text[start + len(path) :])


class _SeatBid(msgspec.Struct, gc=False):
    bid: list[Bid]


class _Response(msgspec.Struct, gc=False):
    seatbid: list[_SeatBid]


_NOTICE_URLS = {Route.WIN: "nurl", Route.BILLING: "burl", Route.LOSS: "lurl"}
_PATHS = [f"/notice/{route.label}/" for route in Route]
_decode = msgspec.json.Decoder(_Response).decode


def read_bids(response: bytes) -> list[Bid]:
    """Return the bids in a bid response."""
    return _decode(response).seatbid[0].bid


def _open_simulated_ledger(data_dir: Path | None) -> SqliteLedger:
    """Open a ledger, in memory if there is no folder, and mark it so that no server will use it."""
    ledger = SqliteLedger(sqlite_path(None, data_dir) if data_dir else None, is_durable=False)
    ledger.write(SIMULATED, "1", replaces=0)
    return ledger


def store_catalog(objects: dict[str, str], name: str, data_dir: Path) -> None:
    """Store the catalog in the folder's ledger, so that forecasts from the folder use it."""
    entries = {key: Entry(1, 0.0, text) for key, text in objects.items()}
    with closing(_open_simulated_ledger(data_dir)) as ledger:
        Store(lambda: ledger).commit(VersionInfo(1, 0.0, "file", name, len(entries)), entries)


def _require_written(table: str, rows: int, fault: str) -> None:
    """Raise OSError if the log writer reports a fault. A simulation must not drop rows."""
    if fault:
        raise OSError(f"cannot write the {table} log: {fault}")


def run_now(coroutine: Coroutine[Any, Any, Returned]) -> Returned:
    """Run a coroutine of the control loop to its end, without an event loop.

    A simulation calls the ledger on the same thread, so the coroutine may yield but never has to
    wait.
    """
    try:
        while coroutine.send(None) is None:
            pass
    except StopIteration as end:
        result: Returned = end.value
        return result
    raise AssertionError("the control loop waited in a simulation")


class SimulatedWorker:
    """A worker that the simulated exchange calls directly. It is a `BidderConnection`."""

    def __init__(
        self,
        catalog: ServingCatalog,
        start: float,
        end: float,
        seed: int,
        data_dir: Path | None = None,
    ) -> None:
        """Build the worker. `start` and `end` must fall on quarter hours.

        With a `data_dir`, the logs and the ledger are written there.
        """
        self.now, self._data_dir = start, data_dir
        self._coarse_from, self._coarse_until = start + INTERVAL_SECONDS, end - INTERVAL_SECONDS
        self.control = control = assemble(
            catalog,
            _open_simulated_ledger(data_dir),
            public_url=_URL,
            clock=lambda: self.now,
            frequency_entries=2**20,
            seed=seed,
            virtual_tick_seconds=FINE_TICK_SECONDS,
        )
        self._bidder, self._ledger, self._notice_handler = (
            control.bidder,
            control.ledger,
            NoticeHandler(control),
        )
        self._wants_refill = False
        self._bidder.on_low_budget = self._want_refill
        self._logs = None
        if data_dir:
            self._logs = LogWriter(data_dir, _LOG_FILE_SECONDS, math.inf, _require_written)
            control.log_batcher.open(self._write_log_batch)
        run_now(control.install(catalog))
        self._warm_start = WarmStart(control)
        run_now(self._warm_start.read_forecasts())
        self._endpoint = next(iter(self._bidder.endpoints.values()))
        self.next_tick = start + FINE_TICK_SECONDS
        self._history = HistoryRecorder(control, start)

    def _write_log_batch(self, batch: Batch) -> bool:
        assert self._logs
        self._logs.take(batch.copied())
        return True

    def _want_refill(self) -> None:
        self._wants_refill = True

    def advance(self, time: float) -> None:
        """Move the clock on, through every tick that is due."""
        while self.next_tick <= time:
            self.now = self.next_tick
            self.next_tick += (
                TICK_SECONDS
                if self._coarse_from <= self.now < self._coarse_until
                else FINE_TICK_SECONDS
            )
            if self.now % INTERVAL_SECONDS == 0:
                self._history.close_interval(self.now)
            self.control.learn(_REFIT_SECONDS)
            run_now(self.control.tick())
            if self.now % INTERVAL_SECONDS == 0:
                run_now(self._warm_start.read_forecasts())
            while self.now % _PRUNE_SECONDS == 0 and self._history.prune(self.now):
                pass
        self.now = time

    def auction(self, body: bytes, exchange: str = "") -> list[Bid]:
        """Answer a bid request, first renewing the budget leases if one has run low."""
        if self._wants_refill:
            self._wants_refill = False
            run_now(self.control.tick())
        endpoint = self._bidder.endpoints[exchange] if exchange else self._endpoint
        answer = self._bidder.answer(body, endpoint, self.now)
        if not answer.body:
            return []
        self._history.count_bids(answer.line_item_ids)
        return read_bids(answer.body)

    def notify(self, route: Route, bid: Bid, query: Mapping[str, str]) -> None:
        """Handle a notice. Its booking is committed at the next tick."""
        if token := bid.token(route):
            for booking in self._notice_handler.verify_and_settle(route, token, query).bookings:
                self._ledger.enqueue(booking)

    def convert(self, advertiser_id: int, query: Mapping[str, str]) -> None:
        """Attribute a conversion. Its booking is committed at the next tick."""
        booking = run_now(self._notice_handler.attribute(advertiser_id, query))
        if isinstance(booking, Booking):
            self._ledger.enqueue(booking)

    def close(self) -> History:
        """Book the waiting notices, close the ledger and the logs, and return the history."""
        run_now(self.control.book_waiting())
        history = self._history.finish(self.now)
        if self._data_dir:  # A forecast from the folder reads the learned rates there.
            key_check = self._bidder.hash_user.key_check
            arrays = snapshots.take_snapshot(self._bidder.state, self.control.follower, key_check)
            save_arrays(self._data_dir / snapshots.FILE_NAME, snapshots.FORMAT, finish(arrays))
        self._ledger.close()
        if self._logs:
            self.control.log_batcher.flush()
            self._logs.close()
        return history
