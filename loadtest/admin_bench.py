"""`python -m loadtest.admin_bench`: bids under load, while someone operates the bidder.

Requests come at a fixed rate, first alone and then beside edits, an open console and a scrape.
"""

import argparse
import itertools
import random
import sys
import tempfile
import threading
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from pathlib import Path
from statistics import median

import orjson

from loadtest import models, servers, traffic, workloads
from loadtest.steady import WIN_SHARE, Tally, send_steadily

_GOAL_MS, _GOAL_SECONDS, _GOAL_LIST_SECONDS = 10, 2, 1
_POLL_SECONDS = {
    "/metrics": 5,
    "/api/v1/overview": 2,
    "/api/v1/stop": 2,
    "/api/v1/overview/line-items": 4,
    "/api/v1/catalog": 10,
    "/api/v1/overview/alerts": 8,
    "/api/v1/line-items/1": 2,
    "/api/v1/line-items/1/delivery/today": 2,
    "/api/v1/line-items/1/funnel": 4,
    "/api/v1/line-items/1/delivery/days": 20,
    "/api/v1/forecasts?limit=1": 20,
}
"""These are the polls of Prometheus, the console's overview, and the page of a line item."""
_LISTS = {
    "a list": "/api/v1/overview/line-items",
    "a search": "/api/v1/overview/line-items?q=brand-1",
    "an API search": "/api/v1/line-items?q=99",
}
_REST_SECONDS = 1


class Operator:
    """Edits the catalog and polls the console.

    It runs in a process of its own, since the sender never gives up the interpreter's lock.
    """

    def __init__(self, ports: list[int], token: str, catalog: Path, request: bytes) -> None:
        self._ports, self._catalog, self._request = ports, catalog, request
        self._headers = {"authorization": f"Bearer {token}", "content-type": "application/json"}
        self._rng = random.Random(2)

    def run(self, seconds: float, only_line_items: bool) -> dict[str, list[float]]:
        """Make edits for this long, and return by kind the seconds until every node served each."""
        is_done, taken = threading.Event(), defaultdict(list)
        threading.Timer(seconds, is_done.set).start()
        edits = {
            "a budget": self._change_budget,
            "targeting": self._change_targeting,
            "creatives": self._change_creatives,
            "a new one": self._add_line_item,
        }
        if not only_line_items:
            edits |= {"a tree": self._change_tree, "the file": self._change_file}
        with ThreadPoolExecutor(len(_POLL_SECONDS)) as pool:
            polls = [pool.submit(self._poll, path, is_done) for path in _POLL_SECONDS]
            for name, edit in itertools.cycle(edits.items()):
                if is_done.wait(_REST_SECONDS):
                    break
                version, started = self._serving(self._ports[0]) + 1, edit()
                while any(self._serving(port) < version for port in self._ports):
                    time.sleep(0.05)
                taken[name].append(time.perf_counter() - started)
                self._call("POST", "/api/v1/explain", self._request)
                for kind, path in _LISTS.items():
                    started = time.perf_counter()
                    self._call("GET", path)
                    taken[kind].append(time.perf_counter() - started)
        for poll in polls:
            poll.result()
        return taken

    def _call(self, method: str, path: str, body: bytes | None = None, port: int = 0) -> bytes:
        with closing(HTTPConnection("127.0.0.1", port or self._ports[0], timeout=60)) as connection:
            connection.request(method, path, body, self._headers)
            response = connection.getresponse()
            if response.status not in (200, 201):
                raise ConnectionError(f"{method} {path}: {response.status} {response.read()!r}")
            return response.read()

    def _poll(self, path: str, is_done: threading.Event) -> None:
        while not is_done.wait(_POLL_SECONDS[path]):
            self._call("GET", path)

    def _serving(self, port: int) -> int:
        return int(orjson.loads(self._call("GET", "/readyz", port=port))["catalog"])

    def _patch(self, path: str, patch: object) -> float:
        """Patch an object, and return the time at which the edit began, as every edit does."""
        started = time.perf_counter()
        self._call("PATCH", f"/api/v1/{path}", orjson.dumps(patch))
        return started

    def _change_budget(self) -> float:
        return self._patch("line-items/1", {"budget": {"daily": self._rng.uniform(2e4, 1e5)}})

    def _change_targeting(self) -> float:
        segments = self._rng.sample(traffic.SEGMENTS, 8)
        return self._patch("line-items/2", {"targeting": {"segment": {"include": segments}}})

    def _change_creatives(self) -> float:
        own = orjson.loads(self._call("GET", "/api/v1/creatives?advertiser_id=3"))["items"]
        before = orjson.loads(self._call("GET", "/api/v1/line-items/3"))["creatives"]
        chosen = self._rng.sample(own, len(before) % len(own) + 1)
        return self._patch("line-items/3", {"creatives": [each["id"] for each in chosen]})

    def _add_line_item(self) -> float:
        item = orjson.loads(self._call("GET", "/api/v1/line-items/4")) | {"id": None}
        started = time.perf_counter()
        self._call("POST", "/api/v1/line-items", orjson.dumps(item))
        return started

    def _change_tree(self) -> float:
        return self._patch("custom-models/6", {"bonsai": models.tree(self._rng, 0.0005, 0.004)})

    def _change_file(self) -> float:
        start, mark, rest = self._catalog.read_bytes().rpartition(b'"max_bid":')
        price = b"%.6f" % self._rng.uniform(19, 20)
        written = self._catalog.with_suffix(".new")
        written.write_bytes(b"".join((start, mark, price, rest[rest.index(b",") :])))
        written.replace(self._catalog)
        return time.perf_counter()


def _report(name: str, bids: Tally, notices: Tally, shed: float) -> bool:
    """Print a phase, and return whether no request was dropped and the p99 met the goal."""
    failed = sum(
        n for tally in (bids, notices) for status, n in tally.statuses.items() if status > 204
    )
    p50, p99, most = map(bids.percentile_ms, (50, 99, 100))
    print(
        f"  {name:9} {bids.statuses.total():,} requests, {bids.statuses[200]:,} bids,"
        f" {failed + shed:.0f} dropped; p50 {p50:.2f} ms, p99 {p99:.2f} ms, longest {most:.1f} ms"
    )
    return not (failed or shed) and p99 < _GOAL_MS


def measure(folder: Path, options: argparse.Namespace) -> bool:
    bodies = [orjson.dumps(request) for request in traffic.requests()]
    catalog = workloads.write_catalog(options.workload, folder / "catalog.json")
    (copy := folder / "copy").mkdir()
    catalogs = [catalog, workloads.write_catalog(options.workload, copy / catalog.name)]
    ledger = "--ledger", options.ledger or f"sqlite:///{folder}/ledger.sqlite"
    with ExitStack() as stack:
        nodes = [
            stack.enter_context(servers.bidder(catalogs[n], folder / f"node-{n}", *ledger))
            for n in range(options.nodes)
        ]
        token = (folder / "node-0" / "admin_token").read_text().strip()
        operator = Operator([node.port for node in nodes], token, catalog, bodies[0])

        def phase(name: str) -> bool:
            before = nodes[0].metric("no_bids_total", reason="overloaded")
            tallies = send_steadily(nodes[0].port, bodies, options.rate, options.seconds, WIN_SHARE)
            return _report(
                name, *tallies, nodes[0].metric("no_bids_total", reason="overloaded") - before
            )

        print(f"{options.workload}, {options.rate:,} requests/s, nodes: {options.nodes}")
        send_steadily(nodes[0].port, bodies, options.rate / 2, 3, WIN_SHARE)
        phase("alone")
        with ProcessPoolExecutor(1) as pool:
            operating = pool.submit(operator.run, options.seconds, options.only_line_items)
            is_met = phase("operated")
            taken = operating.result()
    for name, times in taken.items():
        what = f"{name} is answered" if name in _LISTS else f"a change ({name}) is served"
        print(f"  {what} in {median(times):.2f} s, at most {max(times):.2f} s ({len(times)} times)")
    goals = dict.fromkeys(taken, _GOAL_SECONDS) | dict.fromkeys(_LISTS, _GOAL_LIST_SECONDS)
    return is_met and all(max(times) < goals[name] for name, times in taken.items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workload", choices=("reference", "large"), default="reference")
    parser.add_argument("--rate", type=int, default=3000, help="requests a second")
    parser.add_argument("--seconds", type=int, default=30, help="of each of the two phases")
    parser.add_argument(
        "--nodes",
        type=int,
        choices=(1, 2),
        default=1,
        help="a second only follows, on the same core",
    )
    parser.add_argument("--only-line-items", action="store_true", help="edit no model or file")
    parser.add_argument("--ledger", help="an empty Redis ledger, in place of SQLite")
    with tempfile.TemporaryDirectory() as folder:
        if not measure(Path(folder), parser.parse_args()):
            sys.exit(
                f"short of the goals: no drops, a p99 under {_GOAL_MS}"
                f" ms, edits within {_GOAL_SECONDS} s, lists within {_GOAL_LIST_SECONDS} s"
            )


if __name__ == "__main__":
    main()
