"""Edits the demo's catalog as a team would, so that the history and the alerts have content.

It also stores a first forecast, from the sample of all traffic, since a line item's own logs are
too few for the daily job in the first minutes.
"""

import logging
import threading
import time
from collections.abc import Mapping
from contextlib import closing
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import NamedTuple

import orjson

from app.common.types import Json
from app.demo.http_client import HOST
from app.forecasting import store
from app.forecasting.schemas import LineItemForecast, TrafficForecast
from app.ledger.connect import open_ledger
from app.ledger.protocol import LedgerError

log = logging.getLogger(__name__)

AUTHORS = TRADER, SCRIPT = "trader", "budget script"
_FORECAST_AT_SECONDS, _RETRY_SECONDS = 30, 10
_FORECAST_LINE_ITEMS = (1, 4, 2, 5)
_FORECAST_ROUNDS = 6
_TIMEOUT_SECONDS = 120


class _Edit(NamedTuple):
    at_seconds: float
    author: str
    path: str
    patch: Json


_RAISES = [{"id": 1, "budget": {"daily": 900}}, {"id": 2, "budget": {"daily": 400}}]
_EXCLUDED = ["site-7.example", "site-8.example"]
EDITS = (
    _Edit(0, SCRIPT, "/line-items", {"items": _RAISES}),
    _Edit(0, TRADER, "/line-items/1", {"targeting": {"domain": {"exclude": _EXCLUDED}}}),
    # The first of these stops a line item, and the second leaves one overspent.
    _Edit(15, TRADER, "/line-items/8", {"targeting": {"country": {"include": ["NZ"]}}}),
    _Edit(28, SCRIPT, "/line-items/6", {"budget": {"daily": 0.02}}),
)


class Operators:
    """Acts from a thread of its own, until it is closed."""

    def __init__(self, port: int, tokens: Mapping[str, str], data_dir: Path) -> None:
        """Start to act. `tokens` has one for each of the AUTHORS."""
        self._port, self._tokens, self._data_dir = port, tokens, data_dir
        self._is_closed, self._started = threading.Event(), time.monotonic()
        self._storing = threading.Lock()
        threading.Thread(target=self._run, daemon=True).start()

    def close(self) -> None:
        """Stop. Nothing is written to the data folder after this."""
        with self._storing:
            self._is_closed.set()

    def _run(self) -> None:
        for edit in EDITS:
            if self._ends_before(edit.at_seconds):
                return
            self._call(edit.author, "PATCH", edit.path, edit.patch)
        waiting = [*_FORECAST_LINE_ITEMS]
        for round_number in range(_FORECAST_ROUNDS):
            if self._ends_before(_FORECAST_AT_SECONDS + round_number * _RETRY_SECONDS):
                return
            waiting = [number for number in waiting if not self._store_forecast(number)]

    def _ends_before(self, seconds: float) -> bool:
        """Wait until this long after the start, and return whether the demo has ended."""
        return self._is_closed.wait(self._started + seconds - time.monotonic())

    def _call(self, author: str, method: str, path: str, body: Json) -> bytes:
        """Call the API. Return the body of a 200 response, or else b""."""
        headers = {"authorization": f"Bearer {self._tokens[author]}"}
        with closing(HTTPConnection(HOST, self._port, timeout=_TIMEOUT_SECONDS)) as connection:
            try:
                connection.request(method, f"/api/v1{path}", orjson.dumps(body), headers)
                response = connection.getresponse()
                return response.read() if response.status == HTTPStatus.OK else b""
            except (OSError, HTTPException) as error:
                log.debug("no answer from the bidder: %s", error)
                return b""

    def _store_forecast(self, line_item_id: int) -> bool:
        """Store a line item's forecast, and return whether there was enough traffic for one."""
        answer = self._call(SCRIPT, "POST", f"/line-items/{line_item_id}/forecast", {})
        forecast = TrafficForecast.model_validate_json(answer).forecast if answer else None
        with self._storing:
            if forecast is None or self._is_closed.is_set():
                return False
            public = LineItemForecast(line_item_id=line_item_id, forecast=forecast)
            try:
                with closing(open_ledger(None, self._data_dir)) as ledger:
                    store.write_forecast(ledger, store.StoredForecast(public=public))
            except LedgerError as error:
                log.debug("the forecast was not stored: %s", error)
                return False
        return True
