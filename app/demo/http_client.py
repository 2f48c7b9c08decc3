"""Connects the simulated exchange to a running server, with a real HTTP request for each call."""

import logging
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from urllib.parse import urlencode

from app.engine.tokens.codec import Route
from app.simulation.simulated_worker import Bid, read_bids

log = logging.getLogger(__name__)

HOST = "127.0.0.1"

_TIMEOUT_SECONDS = 5


class Client:
    """One keep-alive connection. Like an exchange, it ignores a call that fails."""

    def __init__(self, port: int) -> None:
        self._connection = HTTPConnection(HOST, port, timeout=_TIMEOUT_SECONDS)

    def call(self, path: str, body: bytes | None = None) -> bytes:
        """POST the body, or GET without one. Return the body of a 200 response, or else b""."""
        try:
            self._connection.request("POST" if body else "GET", path, body)
            with closing(self._connection.getresponse()) as response:
                answer = response.read()
        except (OSError, HTTPException) as error:
            log.debug("no answer from the bidder: %s", error)
            self.close()
            return b""
        return answer if response.status == HTTPStatus.OK else b""

    def close(self) -> None:
        """Close the connection. The next call opens a new one."""
        self._connection.close()


class HttpBidder:
    """A `BidderConnection` to a server on loopback. Notices are sent from a thread of their own."""

    def __init__(self, port: int, exchange_id: str) -> None:
        self.now, self._bid_path = 0.0, f"/bid/{exchange_id}"
        self._bids, self._notices = Client(port), Client(port)
        # A notice is answered only once it is on disk, and auctions must not wait for that.
        self._sender = ThreadPoolExecutor(1, "notices")

    def advance(self, time: float) -> None:
        self.now = time

    def auction(self, body: bytes, exchange: str = "") -> list[Bid]:
        answer = self._bids.call(f"/bid/{exchange}" if exchange else self._bid_path, body)
        return read_bids(answer) if answer else []

    def notify(self, route: Route, bid: Bid, query: Mapping[str, str]) -> None:
        if token := bid.token(route):
            self._send(f"/notice/{route.label}/{token}", query)

    def convert(self, advertiser_id: int, query: Mapping[str, str]) -> None:
        self._send(f"/conversion/{advertiser_id}", query)

    def _send(self, path: str, query: Mapping[str, str]) -> None:
        self._sender.submit(self._notices.call, f"{path}?{urlencode(query)}")

    def close(self) -> None:
        self._sender.shutdown(cancel_futures=True)
        self._bids.close()
        self._notices.close()
