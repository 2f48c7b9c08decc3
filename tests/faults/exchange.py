"""An exchange that keeps its own books, in front of real servers that may die at any time."""

import http.client
import json
import random
import threading
import time
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

from tests.app.control.market import charge_nanos
from tests.support.builders import as_bytes, bids_in, request

_PATIENCE_SECONDS = 120


class Exchange:
    def __init__(self, servers):
        self._ports = [server.port for server in servers]
        self._lock = threading.Lock()
        self.charges = {}
        """The line item, media cost and revenue of each win, by bid id."""
        self.revenue_nanos = self.acknowledged = self.retries = 0

    @contextmanager
    def line(self, seed):
        """One thread's connections."""
        line = _Line(self, self._ports, seed)
        try:
            yield line
        finally:
            line.hang_up()

    def count(self, name, amount=1):
        with self._lock:
            setattr(self, name, getattr(self, name) + amount)


class _Line:
    def __init__(self, exchange, ports, seed):
        self._exchange, self.random = exchange, random.Random(seed)
        self._connections = [http.client.HTTPConnection("127.0.0.1", p, timeout=20) for p in ports]

    def hang_up(self):
        for connection in self._connections:
            connection.close()

    def _call(self, method, path, body=None):
        """To any node. The status is None if there was no answer."""
        connection = self.random.choice(self._connections)
        with suppress(OSError, http.client.HTTPException):
            connection.request(method, path, body)
            response = connection.getresponse()
            return response.status, response.read()
        connection.close()
        return None, b""

    def auction(self, impressions=1):
        slots = [{"id": str(n), "banner": {"w": 300, "h": 250}} for n in range(impressions)]
        body = request(user={"id": f"user-{self.random.randrange(1000)}"}) | {"imp": slots}
        status, answer = self._call("POST", "/bid", as_bytes(body))
        assert status in (200, 204, None)
        return bids_in(json.loads(answer)) if status == 200 else []

    def award(self, bid):
        """Enter a win in the books, and return its billing notice."""
        micros = self.random.randint(round(bid["price"] * 5e5), round(bid["price"] * 1e6))
        price = f"{micros / 10**6:.6f}"
        self._exchange.charges[bid["id"]] = int(bid["cid"]), micros, charge_nanos(price)
        self._exchange.count("revenue_nanos", charge_nanos(price))
        url = urlsplit(bid["burl"].replace("${AUCTION_PRICE}", price))
        return f"{url.path}?{url.query}"

    def send(self, notice):
        """Until it is acknowledged."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while (status := self._call("GET", notice)[0]) != 204:
            assert status in (503, None)
            assert time.monotonic() < deadline
            self._exchange.count("retries")
            time.sleep(0.05)
        self._exchange.count("acknowledged")
