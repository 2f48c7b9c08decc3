"""Watches the catalog's files, and sends each new plan to the workers.

It runs in a process that serves no requests: compiling a catalog takes seconds of pure Python,
and a thread would share the interpreter's lock with the bids.
"""

import asyncio
import logging
import pickle
import socket
import time
from collections.abc import Callable
from pathlib import Path

from app.catalog.report import Report, Stamp, stamp_of
from app.control.loop import Control
from app.engine.plan import Plan, prepare_plan, without_collection
from app.engine.rebudgeting import digest_without_budgets, rebudgeted
from app.metrics import catalogue
from app.text import InputError

log = logging.getLogger(__name__)

POLL_SECONDS = 0.2
_SETTLE_SECONDS = 0.1
_LENGTH_BYTES = 8


class _OtherCurrencyError(Exception):
    """The catalog is sound, but the ledger cannot change its currency."""


class Watcher:
    def __init__(self, path: Path, on_load: Callable[[Plan], None] = lambda _: None) -> None:
        """Loads the catalog. Raises InputError. `on_load` is shown each plan that compiles."""
        self._path, self._on_load = path, on_load
        self._is_forced = False
        self._stamps: dict[Path, Stamp] = {}
        self._plan_stamps: dict[Path, Stamp] = {}
        """This and the digests describe the files of the latest good plan."""
        self._digest: bytes | None = None
        self._texts: dict[Path, str] = {}
        self.plan = self._load()
        """The latest good plan."""

    def force(self, *_: object) -> None:
        """Reload at the next poll. Safe in a signal handler."""
        self._is_forced = True

    def poll(self) -> bytes | None:
        """If a file has changed: the message for the workers, with the new plan or a refusal."""
        stamps = self._current_stamps()
        if stamps == self._stamps and not self._is_forced:
            return None
        time.sleep(_SETTLE_SECONDS)
        if stamps != self._current_stamps():
            return None  # It is still being written.
        if self._is_forced:
            self._is_forced, self._digest = False, None
        payload = pickle.dumps(self._reload(), pickle.HIGHEST_PROTOCOL)
        return len(payload).to_bytes(_LENGTH_BYTES) + payload

    def _current_stamps(self) -> dict[Path, Stamp]:
        return {path: stamp_of(path) for path in self._stamps}

    @without_collection()
    def _load(self, currency: str | None = None) -> Plan:
        report = Report(self._path)
        named = {path: stamp for path, stamp in self._plan_stamps.items() if path != self._path}
        try:
            digest = digest_without_budgets(report.document.data)
            if (
                digest
                and digest == self._digest
                and all(stamp_of(p) == s for p, s in named.items())
            ):
                report.stamps |= named
                report.texts = self._texts
                plan = rebudgeted(self.plan, report)
            else:
                plan = prepare_plan(self._path, report)
        finally:
            self._stamps = report.stamps
        for warning in plan.warnings:
            log.warning("%s", warning)
        self._on_load(plan)
        if currency not in (None, plan.header.currency):
            raise _OtherCurrencyError
        self._digest, self._texts = digest, report.texts
        self._plan_stamps = report.stamps
        return plan

    def _reload(self) -> Plan | None:
        refusal = f"the new catalog is refused, and version {self.plan.version} goes on serving"
        try:
            plan = self._load(self.plan.header.currency)
        except InputError as error:
            log.error("%s:\n%s", refusal, error)
            return None
        except _OtherCurrencyError:
            log.error("%s: the ledger is kept in %s", refusal, self.plan.header.currency)
            return None
        except Exception:
            log.exception("%s", refusal)
            return None
        log.info("loaded catalog %s: %d line items", plan.version, len(plan.compiled.line_items))
        self.plan = plan
        return plan


async def receive_plans(channel: socket.socket, control: Control) -> None:
    """Install what the watcher sends. Returns when the watcher has gone."""
    reader, writer = await asyncio.open_connection(sock=channel)
    control.metrics.set((catalogue.CATALOG_REFUSED,), 0)
    try:
        while True:
            length = int.from_bytes(await reader.readexactly(_LENGTH_BYTES))
            plan: Plan | None = pickle.loads(await reader.readexactly(length))
            if plan is not None:
                await control.install(plan)
            control.metrics.set((catalogue.CATALOG_REFUSED,), plan is None)
            control.metrics.add((catalogue.RELOADS, "refused" if plan is None else "ok"))
    except (asyncio.IncompleteReadError, ConnectionError):
        return
    finally:
        writer.close()
