"""A whole worker on a virtual clock, as a simulated exchange sees it."""

import math
from collections.abc import Coroutine, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from app.catalog.stored_objects import Entry
from app.catalog_service.store import Store, VersionInfo
from app.control.build import assemble
from app.engine.serving.catalog import ServingCatalog
from app.engine.tokens.codec import TOKEN_LENGTH, Route
from app.forecasting.pacing_warm_start import WarmStart
from app.ledger.connect import SIMULATED, sqlite_path
from app.ledger.records import Booking
from app.ledger.sqlite import SqliteLedger
from app.logs.batches import Batch
from app.logs.writer import LogWriter
from app.notices.handler import NoticeHandler
from app.simulation.history import History, SlotRecorder
from bidder_core.pacing.state import SLOT_SECONDS

START = 1_799_020_800.0
"""Where a virtual clock begins unless told otherwise: Monday 4 January 2027, in UTC."""
TICK_SECONDS, FINE_TICK_SECONDS = 60.0, 10.0
"""The server ticks every half second, which a simulated week could not afford. The fine tick
is for the first and the last quarter of an hour of the run, while pacing must be quick."""

Returned = TypeVar("Returned")

_URL = "https://bidder.example"
_PRUNE_SECONDS = _LOG_FILE_SECONDS = 3600
_REFIT_SECONDS = 1800
"""The predictions are also refitted whenever the events have grown by a twentieth."""


class Bid(msgspec.Struct, gc=False):
    cid: str
    price: float
    burl: str
    lurl: str
    adm: str
    id: str
    dur: int = 0

    def token(self, route: Route) -> str | None:
        """None if the markup has no such tracker."""
        text = (
            self.burl if route is Route.BILLING else self.lurl if route is Route.LOSS else self.adm
        )
        start = text.find(path := _PATHS[route])
        return None if start < 0 else text[start + len(path) :][:TOKEN_LENGTH]


class _Seat(msgspec.Struct, gc=False):
    bid: list[Bid]


class _Response(msgspec.Struct, gc=False):
    seatbid: list[_Seat]


_PATHS = [f"/notice/{route.label}/" for route in Route]
_decode = msgspec.json.Decoder(_Response).decode


def read_bids(response: bytes) -> list[Bid]:
    return _decode(response).seatbid[0].bid


def _ledger(data_dir: Path | None) -> SqliteLedger:
    ledger = SqliteLedger(sqlite_path(None, data_dir) if data_dir else None, is_durable=False)
    ledger.write(SIMULATED, "1", replaces=0)
    return ledger


def store_catalog(objects: dict[str, str], name: str, data_dir: Path) -> None:
    """So that forecasts from this folder use the catalog that was simulated."""
    entries = {key: Entry(1, 0.0, text) for key, text in objects.items()}
    with closing(_ledger(data_dir)) as ledger:
        Store(lambda: ledger).commit(VersionInfo(1, 0.0, "file", name, len(entries)), entries)


def _require_written(table: str, rows: int, fault: str) -> None:
    if fault:
        raise OSError(f"cannot write the {table} log: {fault}")


def _finish(coroutine: Coroutine[Any, Any, Returned]) -> Returned:
    """Without its thread, the control loop only ever pauses, and never has to wait."""
    try:
        while coroutine.send(None) is None:
            pass
    except StopIteration as end:
        result: Returned = end.value
        return result
    raise AssertionError("the control loop waited in a simulation")


class SimulatedWorker:
    def __init__(
        self,
        catalog: ServingCatalog,
        start: float,
        end: float,
        seed: int,
        data_dir: Path | None = None,
    ) -> None:
        """`start` and `end` are on quarter hours. The logs and the ledger go to `data_dir`."""
        self.now, self._calm = start, (start + SLOT_SECONDS, end - SLOT_SECONDS)
        self.control = control = assemble(
            catalog,
            _ledger(data_dir),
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
            control.log_batcher.open(self._log)
        _finish(control.install(catalog))
        self._primer = WarmStart(control)
        _finish(self._primer.prime())
        self._endpoint = next(iter(self._bidder.endpoints.values()))
        self.next_tick = start + FINE_TICK_SECONDS
        self._historian = SlotRecorder(control, start)

    def _log(self, batch: Batch) -> bool:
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
                TICK_SECONDS if self._calm[0] <= self.now < self._calm[1] else FINE_TICK_SECONDS
            )
            if self.now % SLOT_SECONDS == 0:
                self._historian.close_slot(self.now)
            self.control.learn(_REFIT_SECONDS)
            _finish(self.control.tick())
            if self.now % SLOT_SECONDS == 0:
                _finish(self._primer.prime())
            while self.now % _PRUNE_SECONDS == 0 and self._historian.prune(self.now):
                pass
        self.now = time

    def auction(self, body: bytes) -> list[Bid]:
        if self._wants_refill:
            self._wants_refill = False
            _finish(self.control.tick())
        answer = self._bidder.answer(body, self._endpoint, self.now)
        if not answer.body:
            return []
        self._historian.note_bids(answer.line_item_ids)
        return read_bids(answer.body)

    def notify(self, route: Route, bid: Bid, query: Mapping[str, str]) -> None:
        """What it books is committed at the next tick."""
        token = bid.token(route)
        if token and (booking := self._notice_handler.read(route, token, query).booking):
            self._ledger.enqueue(booking)

    def convert(self, advertiser_id: int, query: Mapping[str, str]) -> None:
        booking = _finish(self._notice_handler.attribute(advertiser_id, query))
        if isinstance(booking, Booking):
            self._ledger.enqueue(booking)

    def close(self) -> History:
        """Book what is waiting, and return what happened in each slot."""
        _finish(self.control.book_waiting())
        history = self._historian.finish(self.now)
        self._ledger.close()
        if self._logs:
            self.control.log_batcher.flush()
            self._logs.close()
        return history
