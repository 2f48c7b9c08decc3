"""The route of delivery reports. A process of its own runs each query."""

import asyncio
import os
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import date
from tempfile import TemporaryFile
from typing import IO, Annotated, Any

import msgspec
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse

from app.analysis.delivery import DIMENSIONS
from app.analysis.report_query import MOST_SECONDS, REFUSED, Form, ReportQuery, Step
from app.analysis.selection import Selection
from app.catalog_service import names
from app.catalog_service.client import CatalogClient
from app.catalog_service.protocol import RefusedError
from app.common.child_process import module_command
from app.http.admin.common import json_of
from app.http.admin.errors import errors
from app.logs.freshness import ask_for_latest_rows
from app.settings import Settings

MOST_ROWS = 100_000
_MOST_CALLS = 8
"""One call is answered at a time, and the others wait."""
_KILL_SECONDS = MOST_SECONDS + 15
_POLL_SECONDS = 0.02
_CHUNK_BYTES = 2**16
_MEDIA_TYPES = {"json": "application/json", "csv": "text/csv"}
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

Words = Annotated[
    list[str] | None, Query(max_length=500, description="Repeat it, or separate values with commas")
]


def _words(given: list[str] | None) -> list[str]:
    """Return each word of a parameter once, in the spellings that `bidder report` takes."""
    words = ",".join(given or ()).lower().replace("-", "_").split(",")
    return list(dict.fromkeys(filter(None, map(str.strip, words))))


def _ids(parameter: str, given: list[str] | None) -> list[int]:
    if not all(word.isdecimal() and len(word) < 19 for word in _words(given)):
        raise RefusedError(422, f"{parameter}: expected ids, found {','.join(given or ())!r:.60}")
    return list(map(int, _words(given)))


def _dimensions(by: list[str] | None) -> list[str]:
    if unknown := [name for name in _words(by) if name not in DIMENSIONS]:
        raise RefusedError(422, f"by: expected {', '.join(DIMENSIONS)}, found {unknown[0]!r:.60}")
    return _words(by) or ["line_item"]


async def _wait(process: subprocess.Popen[bytes], request: Request) -> None:
    """Wait for the process. It is ended if it hangs, or if the caller has gone."""
    deadline = time.monotonic() + _KILL_SECONDS
    try:
        while process.poll() is None:
            if time.monotonic() > deadline or await request.is_disconnected():
                process.kill()
            await asyncio.sleep(_POLL_SECONDS)
    finally:
        process.kill()


async def _run(query: ReportQuery, request: Request) -> IO[bytes]:
    """Return a temporary file that holds the report. Raises RefusedError or OSError."""
    with TemporaryFile() as given, TemporaryFile() as faults, ExitStack() as unless_made:
        output = unless_made.enter_context(TemporaryFile())
        given.write(msgspec.json.encode(query))
        given.seek(0)
        # The event loop's own way to start a process would copy the worker's page tables.
        process = subprocess.Popen(  # noqa: ASYNC220
            module_command("app.analysis", ()),
            stdin=given,
            stdout=output,
            stderr=faults,
            env=_ONE_THREAD | os.environ,
        )
        await _wait(process, request)
        if process.returncode:
            faults.seek(0)
            cause = faults.read().decode(errors="replace").strip().rpartition("\n")[2]
            if process.returncode != REFUSED:
                cause = f"the report failed: {cause or 'it was ended'}"
            raise RefusedError(503, cause)
        unless_made.pop_all()
        return output


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        while chunk := file.read(_CHUNK_BYTES):
            yield chunk


class _Reporter:
    """Answers the calls one at a time, so that a worker's reports take at most one core."""

    def __init__(self) -> None:
        self._turn, self._calls = asyncio.Lock(), 0

    async def answer(self, query: ReportQuery, request: Request) -> Response:
        """Return the report. Raises RefusedError."""
        if self._calls >= _MOST_CALLS:
            raise RefusedError(429, f"{_MOST_CALLS} reports are in hand already; try again soon")
        self._calls += 1
        try:
            async with self._turn:
                output = await _run(query, request)
        except OSError as error:
            raise RefusedError(503, f"the report cannot be started: {error}") from None
        finally:
            self._calls -= 1
        headers = {"content-length": str(os.fstat(output.fileno()).st_size)}
        if query.form == "csv":
            headers["content-disposition"] = 'attachment; filename="report.csv"'
        return StreamingResponse(_chunks(output), 200, headers, _MEDIA_TYPES[query.form])


def report_api(settings: Settings, catalog_client: CatalogClient) -> APIRouter:
    """Return the route of reports, which is mounted under `/api/v1`."""
    router, reporter = APIRouter(tags=["delivery"]), _Reporter()
    answer: dict[str, Any] = json_of({"type": "object", "required": ["by", "total", "rows"]})
    answer["content"]["text/csv"] = {}

    @router.get("/reports", responses={200: answer} | errors(409))
    async def report(
        request: Request,
        by: Words = None,
        first_day: Annotated[date | None, Query(alias="from")] = None,
        last_day: Annotated[date | None, Query(alias="to")] = None,
        line_item: Words = None,
        insertion_order: Words = None,
        advertiser: Words = None,
        limit: Annotated[int, Query(ge=1, le=MOST_ROWS)] = MOST_ROWS,
        series: Annotated[Step | None, Query(description="Also give the totals over time")] = None,
        form: Annotated[Form, Query(alias="format")] = "json",
    ) -> Response:
        """Report delivery from this node's logs, as `bidder report` does with the same options."""
        if not settings.logs:
            raise RefusedError(409, "reports need the logs, and this server runs with --no-logs")
        if first_day and last_day and first_day > last_day:
            raise RefusedError(422, "from: it is after the last day")
        dimensions = _dimensions(by)
        selection = Selection(
            first_day,
            last_day,
            line_items=_ids("line_item", line_item),
            advertisers=_ids("advertiser", advertiser),
            insertion_orders=_ids("insertion_order", insertion_order),
        )
        named = await catalog_client.call(names.of_kinds, dimensions)
        query = ReportQuery(
            data_dir=str(settings.data_dir.absolute()),
            by=dimensions,
            selection=selection,
            limit=limit,
            form=form,
            series=series,
            names=msgspec.Raw(memoryview(named.body)),
            asked_at=await asyncio.to_thread(ask_for_latest_rows, settings.data_dir),
        )
        return await reporter.answer(query, request)

    return router
