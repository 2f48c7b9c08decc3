"""The messages between a worker and its node's catalog service, and how they are framed.

A worker sends calls of the API. The service sends their results, and each new catalog.
"""

import pickle
import socket
import struct
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import msgspec

from app.catalog_service.catalog_diff import CatalogPatch
from app.common.text_files import Diagnostic
from app.common.types import Json
from app.engine.serving.catalog import ServingCatalog

MAX_FAULTS = 100


class Reply(NamedTuple):
    """The response to a call of the API. Its body is bytes, which the worker only passes on."""

    body: bytes | pickle.PickleBuffer | memoryview = b""
    version: int | None = None
    """The version of what the body shows, for its ETag."""

    @classmethod
    def of(cls, data: Any, version: int | None = None) -> "Reply":
        """Return a reply with the data as JSON."""
        return cls(pickle.PickleBuffer(msgspec.json.encode(data)), version)


class RefusedError(Exception):
    """A call of the API fails with this HTTP status."""

    def __init__(self, status: int, detail: str, faults: Sequence[Json] = ()) -> None:
        super().__init__(status, detail, faults)
        self.status, self.detail, self.faults = status, detail, faults

    @classmethod
    def because_of(cls, diagnostics: Iterable[Diagnostic], status: int = 422) -> "RefusedError":
        """Return a refusal that quotes the first error, and lists them all."""
        errors = [diagnostic for diagnostic in diagnostics if diagnostic.is_error]
        more = f" (and {len(errors) - 1} more)" if len(errors) > 1 else ""
        return cls(status, f"{errors[0].message}{more}", faults_of(errors))


class Window(NamedTuple):
    """One page of a list."""

    limit: int
    offset: int

    def of(self, items: Sequence[Any]) -> Sequence[Any]:
        """Return the items that are on this page."""
        return items[self.offset : self.offset + self.limit]

    def page(self, shown: Iterable[Any], total: int) -> Json:
        """Return the page as the API gives it."""
        return {"items": [*shown], "total": total, "limit": self.limit, "offset": self.offset}


def faults_of(diagnostics: Sequence[Diagnostic]) -> list[Json]:
    """Return diagnostics as the API gives them."""
    return [
        {"at": d.file, "line": d.line or None, "column": d.column or None}
        | {"severity": d.severity, "message": d.message}
        for d in diagnostics[:MAX_FAULTS]
    ]


def instant(seconds: float) -> str:
    """Format a time as ISO 8601, in UTC."""
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"


FRAME_HEAD = struct.Struct("QQ")
"""The length of a pickle, and the number of buffers that follow it, each after its own length."""
FRAME_LENGTH = struct.Struct("Q")


class Call(NamedTuple):
    """Asks the service to run a job. The result carries the same number."""

    number: int
    job: Callable[..., Reply]
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    author: str | None


class CallResult(NamedTuple):
    number: int
    reply: Reply | RefusedError


class Reloaded(NamedTuple):
    """Ends a reload. It follows the patches of the new catalog, if there is one."""

    result: str | None
    is_refused: bool
    is_budget_update: bool = False
    """Whether the new catalog differs from the last only in budgets, flights and pauses."""


def frames(message: CatalogPatch | Reloaded | CallResult) -> list[bytes | memoryview]:
    """Serialise a message. Arrays and bodies follow the pickle, so they can be read in chunks."""
    buffers: list[pickle.PickleBuffer] = []
    data = pickle.dumps(message, 5, buffer_callback=buffers.append)
    parts: list[bytes | memoryview] = [FRAME_HEAD.pack(len(data), len(buffers)) + data]
    for buffer in buffers:
        parts += FRAME_LENGTH.pack(buffer.raw().nbytes), buffer.raw()
    return parts


def read_call(channel: socket.socket) -> Call:
    """Wait for a worker's next call. Raises OSError if the worker has gone."""

    def exactly(size: int) -> bytearray:
        data = bytearray()
        while len(data) < size:
            if not (chunk := channel.recv(size - len(data))):
                raise ConnectionResetError
            data += chunk
        return data

    call: Call = pickle.loads(exactly(*FRAME_LENGTH.unpack(exactly(FRAME_LENGTH.size))))
    return call


def secrets_of(catalog: ServingCatalog) -> list[str | None]:
    """Return the catalog's secrets, which must be kept out of the log."""
    secrets = [advertiser.attribution.secret for advertiser in catalog.advertisers.values()]
    for exchange in catalog.exchanges.values():
        keys = exchange.price_encryption
        secrets += (exchange.secret, *((keys.encryption_key, keys.integrity_key) if keys else ()))
    return secrets
