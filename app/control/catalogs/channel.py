"""The socket between a worker and its node's keeper: plans go one way, and API calls the other."""

import asyncio
import pickle
import socket
import struct
from collections.abc import Callable
from itertools import count
from typing import TYPE_CHECKING, Any, Concatenate, NamedTuple, ParamSpec

import numpy as np

from app.control.catalogs.replies import RefusedError, Reply
from app.control.catalogs.shipping import Assembly, CatalogPatch
from app.control.loop import Control
from app.engine.plan import ServingCatalog
from app.engine.rebudgeting import is_rebudgeted
from app.log_output import hide_secrets
from app.metrics import catalogue

if TYPE_CHECKING:
    from app.control.catalogs.keeper import CatalogService

Arguments = ParamSpec("Arguments")

MAX_CALLS_WAITING = 64

_HEAD = struct.Struct("QQ")
"""The length of a pickle, and the number of buffers that follow it, each after its own length."""
_LENGTH = struct.Struct("Q")
_CHUNK_BYTES = 2**18


class Call(NamedTuple):
    number: int
    job: Callable[..., Reply]
    args: tuple[Any, ...]
    kwargs: dict[str, Any]


class Answer(NamedTuple):
    number: int
    reply: Reply | RefusedError


class Reloaded(NamedTuple):
    """It follows the pieces of a new plan, if there is one."""

    result: str | None
    is_refused: bool


def frames(message: CatalogPatch | Reloaded | Answer) -> list[bytes | memoryview]:
    """Arrays and bodies stay out of the pickle, so that a worker need not copy one in one go."""
    buffers: list[pickle.PickleBuffer] = []
    data = pickle.dumps(message, 5, buffer_callback=buffers.append)
    parts: list[bytes | memoryview] = [_HEAD.pack(len(data), len(buffers)) + data]
    for buffer in buffers:
        parts += _LENGTH.pack(buffer.raw().nbytes), buffer.raw()
    return parts


def read_call(channel: socket.socket) -> Call:
    """Raises OSError if the worker has gone."""

    def exactly(size: int) -> bytearray:
        data = bytearray()
        while len(data) < size:
            if not (chunk := channel.recv(size - len(data))):
                raise ConnectionResetError
            data += chunk
        return data

    call: Call = pickle.loads(exactly(*_LENGTH.unpack(exactly(_LENGTH.size))))
    return call


def secrets_of(catalog: ServingCatalog) -> list[str | None]:
    secrets = [terms.attribution.secret for terms in catalog.advertisers.values()]
    for exchange in catalog.exchanges.values():
        keys = exchange.price_encryption
        secrets += (exchange.secret, *((keys.encryption_key, keys.integrity_key) if keys else ()))
    return secrets


class CatalogClient:
    """A worker's end."""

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
        job: Callable[Concatenate["CatalogService", Arguments], Reply],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Reply:
        """Have the keeper run a job. What it publishes is served here before this returns."""
        if len(self._waiting) >= MAX_CALLS_WAITING:
            raise RefusedError(429, f"{MAX_CALLS_WAITING} calls are waiting already; try again")
        number = next(self._numbers)
        self._waiting[number] = asyncio.get_running_loop().create_future()
        data = pickle.dumps(Call(number, job, args, kwargs), 5)
        self._writer.writelines((_LENGTH.pack(len(data)), data))
        if isinstance(reply := await asyncio.shield(self._waiting[number]), RefusedError):
            raise reply
        return reply

    async def run(self) -> None:
        """Install what the keeper sends. Returns when the keeper has gone."""
        assembly = Assembly(self._control.bidder.catalog)
        try:
            while True:
                message = await self._receive()
                if isinstance(message, CatalogPatch):
                    assembly.add(message)
                elif isinstance(message, Answer):
                    self._waiting.pop(message.number).set_result(message.reply)
                else:
                    await self._take(assembly.catalog(), message)
                    assembly = Assembly(self._control.bidder.catalog)
                await asyncio.sleep(0)
        except (asyncio.IncompleteReadError, ConnectionError):
            return
        finally:
            self._writer.close()
            for future in self._waiting.values():
                future.set_result(RefusedError(503, "the server is stopping"))

    async def _take(self, catalog: ServingCatalog, news: Reloaded) -> None:
        control = self._control
        if catalog is not control.bidder.catalog:
            hide_secrets(secrets_of(catalog))
            is_quick = is_rebudgeted(catalog, control.bidder.catalog)
            await (control.rebudget if is_quick else control.install)(catalog)
        control.metrics.set((catalogue.CATALOG_VERSION, self._worker), int(catalog.version))
        control.metrics.set((catalogue.CATALOG_REFUSED,), news.is_refused)
        if news.result:
            control.metrics.add((catalogue.RELOADS, news.result))

    async def _receive(self) -> CatalogPatch | Reloaded | Answer:
        read = self._reader.readexactly
        length, buffer_count = _HEAD.unpack(await read(_HEAD.size))
        data, buffers = await read(length), []
        for _ in range(buffer_count):
            (size,) = _LENGTH.unpack(await read(_LENGTH.size))
            buffers.append(buffer := np.empty(size, np.uint8).data)
            for start in range(0, size, _CHUNK_BYTES):
                buffer[start : start + _CHUNK_BYTES] = await read(min(size - start, _CHUNK_BYTES))
                await asyncio.sleep(0)
        message: CatalogPatch | Reloaded | Answer = pickle.loads(data, buffers=buffers)
        return message
