"""A worker's end of the socket to the catalog service. It makes calls and installs catalogs."""

import asyncio
import pickle
from collections.abc import Callable
from contextvars import ContextVar
from itertools import count
from typing import Concatenate, ParamSpec

import numpy as np

from app.catalog_service.catalog_diff import CatalogPatch, PatchedCatalog
from app.catalog_service.protocol import (
    FRAME_HEAD,
    FRAME_LENGTH,
    Call,
    CallResult,
    RefusedError,
    Reloaded,
    Reply,
    secrets_of,
)
from app.catalog_service.service import CatalogService
from app.common.program_log import hide_secrets
from app.control.loop import Control
from app.engine.serving.catalog import ServingCatalog
from app.metrics import definitions

Arguments = ParamSpec("Arguments")
CALLER_NAME: ContextVar[str | None] = ContextVar("caller_name", default=None)
"""The name of the token of the request in hand. It is the author of what a call publishes."""
MAX_CALLS_WAITING = 64
_CHUNK_BYTES = 2**18


class CatalogClient:
    """Passes a worker's API calls to the catalog service, and installs what that sends."""

    def __init__(
        self,
        streams: tuple[asyncio.StreamReader, asyncio.StreamWriter],
        control: Control,
        worker: int,
    ) -> None:
        (self._reader, self._writer), self._control, self._worker = streams, control, worker
        self._numbers = count()
        self._waiting: dict[int, asyncio.Future[Reply | RefusedError]] = {}

    async def call(
        self,
        job: Callable[Concatenate[CatalogService, Arguments], Reply],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Reply:
        """Have the service run a job. What it publishes is served here before this returns."""
        if len(self._waiting) >= MAX_CALLS_WAITING:
            raise RefusedError(429, f"{MAX_CALLS_WAITING} calls are waiting already; try again")
        number = next(self._numbers)
        self._waiting[number] = asyncio.get_running_loop().create_future()
        data = pickle.dumps(Call(number, job, args, kwargs, CALLER_NAME.get()), 5)
        self._writer.writelines((FRAME_LENGTH.pack(len(data)), data))
        if isinstance(reply := await asyncio.shield(self._waiting[number]), RefusedError):
            raise reply
        return reply

    async def run(self) -> None:
        """Handle the service's messages until it has gone."""
        patched = PatchedCatalog(self._control.bidder.catalog)
        try:
            while True:
                message = await self._receive()
                if isinstance(message, CatalogPatch):
                    patched.add(message)
                elif isinstance(message, CallResult):
                    self._waiting.pop(message.number).set_result(message.reply)
                else:
                    await self._install(patched.catalog(), message)
                    patched = PatchedCatalog(self._control.bidder.catalog)
                await asyncio.sleep(0)
        except (asyncio.IncompleteReadError, ConnectionError):
            return
        finally:
            self._writer.close()
            for future in self._waiting.values():
                future.set_result(RefusedError(503, "the server is stopping"))

    async def _install(self, catalog: ServingCatalog, reloaded: Reloaded) -> None:
        """Serve the catalog if it is new, and record the reload in the metrics."""
        control = self._control
        if catalog is not control.bidder.catalog:
            hide_secrets(secrets_of(catalog))
            await (control.update_budgets if reloaded.is_budget_update else control.install)(
                catalog
            )
        control.metrics.set((definitions.CATALOG_VERSION, self._worker), int(catalog.version))
        control.metrics.set((definitions.CATALOG_REFUSED,), reloaded.is_refused)
        if reloaded.result:
            control.metrics.add((definitions.RELOADS, reloaded.result))

    async def _receive(self) -> CatalogPatch | Reloaded | CallResult:
        """Read one message, letting bids run between the chunks of a large one."""
        read = self._reader.readexactly
        length, buffer_count = FRAME_HEAD.unpack(await read(FRAME_HEAD.size))
        data, buffers = await read(length), []
        for _ in range(buffer_count):
            (size,) = FRAME_LENGTH.unpack(await read(FRAME_LENGTH.size))
            buffers.append(buffer := np.empty(size, np.uint8).data)
            for start in range(0, size, _CHUNK_BYTES):
                buffer[start : start + _CHUNK_BYTES] = await read(min(size - start, _CHUNK_BYTES))
                await asyncio.sleep(0)
        message: CatalogPatch | Reloaded | CallResult = pickle.loads(data, buffers=buffers)
        return message
