"""The one process of a node that reads, compiles and edits the catalog.

It serves no requests: that work is seconds of pure Python, and a thread would share the
interpreter's lock with the bids.
"""

import gc
import logging
import socket
from collections.abc import Callable, Iterable
from multiprocessing.connection import wait

from app.catalog_service.catalog_diff import CatalogPatch, patches_between
from app.catalog_service.file_import import Importer
from app.catalog_service.file_watcher import Watcher
from app.catalog_service.protocol import (
    Call,
    CallResult,
    RefusedError,
    Reloaded,
    Reply,
    frames,
    read_call,
    secrets_of,
)
from app.catalog_service.publisher import Publisher
from app.catalog_service.store import OvertakenError, Store
from app.common.cpu_yield import yielding_cpu
from app.common.program_log import hide_secrets
from app.common.text_files import InputError
from app.engine.serving.catalog import ServingCatalog, without_collection
from app.ledger.continuity.guard import open_guarded
from app.ledger.protocol import Ledger, LedgerError
from app.settings import Settings

log = logging.getLogger(__name__)

POLL_SECONDS = 0.1
_SEND_SECONDS = 30.0
_ATTEMPTS = 10


class CatalogService:
    """Follows the ledger and the files, sends workers each catalog, and runs API calls."""

    def __init__(
        self, settings: Settings, on_load: Callable[[ServingCatalog], None] = lambda _: None
    ) -> None:
        """Read the catalog's file, but nothing of the ledger yet. Raises InputError."""

        def on_catalog(catalog: ServingCatalog) -> None:
            hide_secrets(secrets_of(catalog))
            on_load(catalog)

        def open_ledger() -> Ledger:
            self._guard = open_guarded(settings.ledger, settings.data_dir)
            return self._guard.as_ledger()

        self.store = Store(open_ledger)
        self.publisher = Publisher(self.store, on_catalog, yielding_cpu)
        importer = Importer(self.publisher, settings.data_dir)
        self.watcher = Watcher(settings, self.publisher, importer)
        self._channels: dict[socket.socket, Callable[[], object] | None] = {}
        self._trouble: str | None = None

    def start(self) -> None:
        """Settle which catalog is served first. Raises LedgerError or InputError."""
        self.watcher.start()
        self.publisher.results.clear()
        self.catalog = self.publisher.catalog
        """The catalog that the workers have."""
        self._compiles_sent = self.publisher.compiles

    @property
    def has_workers(self) -> bool:
        return bool(self._channels)

    def connect(self, channel: socket.socket, on_stall: Callable[[], object] | None = None) -> None:
        """Add a worker that has `catalog`. Without `on_stall`, a send to it never times out."""
        channel.settimeout(_SEND_SECONDS if on_stall else None)
        self._channels[channel] = on_stall
        self._send([channel], Reloaded(None, self._is_refused))

    def disconnect(self, channel: socket.socket) -> None:
        self._channels.pop(channel, None)

    def run_once(self) -> None:
        """Wait a moment for calls; follow the ledger and the files; then answer the calls."""
        ready, before = wait(list(self._channels), POLL_SECONDS), self.catalog
        with without_collection():
            self._poll()
            self._announce()
            for channel in [channel for channel in self._channels if channel in ready]:
                try:
                    call = read_call(channel)
                except OSError as error:
                    self._lose(channel, error)
                    continue
                answer = CallResult(call.number, self._run(call))
                self._announce()
                self._send([channel], answer)
            if self.catalog is not before:  # Or each collection would walk the whole build cache.
                gc.collect()
                gc.freeze()

    @property
    def _is_refused(self) -> bool:
        return bool(self.publisher.problem or self.watcher.problem)

    def _poll(self) -> None:
        """Follow the ledger and the files. A failure of the ledger is logged once."""
        try:
            self.publisher.follow()
            self._guard.checker.record_totals_if_due()
            self.watcher.poll()
        except LedgerError as error:
            if str(error) != self._trouble:
                log.error("cannot follow the catalog: %s", error)
            self._trouble = str(error)
        else:
            self._trouble = None

    def _run(self, call: Call) -> Reply | RefusedError:
        """Run a call's job, again if another node publishes first. Errors become refusals."""
        self.publisher.author = call.author
        try:
            for _ in range(_ATTEMPTS):
                try:
                    return call.job(self, *call.args, **call.kwargs)
                except OvertakenError:
                    self.store.catch_up()
        except RefusedError as refusal:
            return refusal
        except InputError as error:
            return RefusedError.because_of(error.diagnostics)
        except LedgerError as error:
            return RefusedError(503, f"the ledger is failing: {error}")
        except Exception:
            log.exception("a call of the API failed")
            return RefusedError(500, "a fault in the bidder; see its log")
        finally:
            self.publisher.author = None
        return RefusedError(409, "other nodes kept publishing first; try again")

    def _announce(self) -> None:
        """Send every worker the new catalog, and the result of the reload, if there was one."""
        if results := self.publisher.results:
            old, self.catalog = self.catalog, self.publisher.catalog
            for patch in patches_between(old, self.catalog):
                self._send(self._channels, patch)
            result = "refused" if "refused" in results else "ok"
            is_budget_update = self._compiles_sent == self.publisher.compiles
            self._compiles_sent = self.publisher.compiles
            self._send(self._channels, Reloaded(result, self._is_refused, is_budget_update))
            results.clear()

    def _send(
        self, channels: Iterable[socket.socket], message: CatalogPatch | Reloaded | CallResult
    ) -> None:
        parts = frames(message)
        for channel in [channel for channel in channels if channel in self._channels]:
            try:
                for part in parts:
                    channel.sendall(part)
            except OSError as error:
                self._lose(channel, error)

    def _lose(self, channel: socket.socket, error: OSError) -> None:
        """Drop a worker, and report it if it has stalled.

        One that has closed its end is already leaving, and must be left to book its last notices.
        """
        on_stall = self._channels.pop(channel)
        if on_stall and not isinstance(error, ConnectionError):
            on_stall()
