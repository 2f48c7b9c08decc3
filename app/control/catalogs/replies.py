"""What the keeper answers to a call of the API. Bodies are bytes, which a worker only passes on."""

import pickle
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import msgspec

from app.aliases import Json
from app.text import Diagnostic

MAX_FAULTS = 100


class Reply(NamedTuple):
    body: bytes | pickle.PickleBuffer | memoryview = b""
    version: int | None = None
    """Of what the body shows, for its ETag."""

    @classmethod
    def of(cls, data: Any, version: int | None = None) -> "Reply":
        return cls(pickle.PickleBuffer(msgspec.json.encode(data)), version)


class RefusedError(Exception):
    def __init__(self, status: int, detail: str, faults: Sequence[Json] = ()) -> None:
        super().__init__(status, detail, faults)
        self.status, self.detail, self.faults = status, detail, faults

    @classmethod
    def because_of(cls, diagnostics: Iterable[Diagnostic], status: int = 422) -> "RefusedError":
        errors = [diagnostic for diagnostic in diagnostics if diagnostic.is_error]
        more = f" (and {len(errors) - 1} more)" if len(errors) > 1 else ""
        return cls(status, f"{errors[0].message}{more}", faults_of(errors))


class Window(NamedTuple):
    """One page of a list."""

    limit: int
    offset: int

    def of(self, items: Sequence[Any]) -> Sequence[Any]:
        return items[self.offset : self.offset + self.limit]

    def page(self, shown: Iterable[Any], total: int) -> Json:
        return {"items": [*shown], "total": total, "limit": self.limit, "offset": self.offset}


def faults_of(diagnostics: Sequence[Diagnostic]) -> list[Json]:
    return [
        {"at": d.file, "line": d.line or None, "column": d.column or None}
        | {"severity": d.severity, "message": d.message}
        for d in diagnostics[:MAX_FAULTS]
    ]


def instant(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"
