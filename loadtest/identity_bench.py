"""How soon memberships, opt-outs and erasures reach a fleet, and what they cost the bids.

Run it with `python -m loadtest.identity_bench`. All servers share one core.
"""

import argparse
import multiprocessing
import os
import re
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np
import orjson

from app.engine.segments.store import MEMBERSHIP, SegmentStore
from app.engine.tokens.keyring import UserHasher, load_keyring
from app.engine.users import histories
from app.engine.users import table as user_table
from app.engine.users.table import UserTable
from app.ledger.connect import open_ledger
from app.ledger.protocol import Ledger
from app.ledger.user_records import Feed, UserRecord
from bidder_core.frequency import new_frequency_table
from bidder_core.sliced_work import Work
from loadtest import servers
from loadtest.ledger_bench import valkey
from loadtest.tables import print_heading, print_row

TOKEN = "benchmark"
RETARGETED, CAPPED, OTHER = "7", "8", "9"
"""The line items. The last bids on whatever the others do not, so every answer names its worker."""
_ADMIN = {"authorization": f"Bearer {TOKEN}"}
_PARTS = "steps", "spread", "latency"
_BID_PREFIX_LENGTH = 12
_CATALOG = {
    "advertisers": [{"id": 1, "domain": "shoes.example"}],
    "creatives": [{"id": 1, "advertiser_id": 1, "type": "banner", "w": 1, "h": 1, "markup": "Ad"}],
    "line_items": [
        {"id": int(name), "advertiser_id": 1, "creatives": [1], "exploration": False}
        | {"revenue": {"type": "cpm", "value": cpm}, **rules}
        for name, cpm, rules in (
            (RETARGETED, 3, {"targeting": {"segment": {"include": [41]}}}),
            (CAPPED, 2, {"frequency_cap": {"lifetime": 1}}),
            (OTHER, 1, {}),
        )
    ],
}


class Answer(NamedTuple):
    cookie: str
    body: bytes


class Client:
    """One connection, which stays with one worker."""

    def __init__(self, port: int) -> None:
        self.port, self._connection = port, HTTPConnection("127.0.0.1", port, timeout=30)

    def call(self, method: str, path: str, body: object = None, **headers: str) -> Answer:
        self._connection.request(method, path, body and orjson.dumps(body), headers)  # type: ignore[arg-type]
        response = self._connection.getresponse()
        answer = Answer(response.getheader("set-cookie", "").partition(";")[0], response.read())
        assert response.status < 400 or response.status == 429, answer
        return answer

    def bid(self, user_id: str, *, is_test: bool = True) -> dict[str, str]:
        """Return the bid for a user, or nothing if the request was shed."""
        request = {"id": "1", "imp": [{"id": "1", "banner": {"w": 1, "h": 1}}], "test": +is_test}
        body = self.call("POST", "/bid", request | {"user": {"buyeruid": user_id}}).body
        return dict(orjson.loads(body)["seatbid"][0]["bid"][0]) if body else {}


class Fleet(NamedTuple):
    clients: list[Client]
    ledger: Ledger


@contextmanager
def fleet(back_end: str, nodes: int, workers: int, loaded: int) -> Iterator[Fleet]:
    """Start a fleet whose nodes have loaded some memberships, and connect to every worker."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        url = f"sqlite:///{folder}/ledger.sqlite"
        if back_end == "valkey":
            _, url = stack.enter_context(valkey(folder))
            time.sleep(1)
        ledger = stack.enter_context(closing(open_ledger(url, folder)))
        key_check = UserHasher(load_keyring(ledger)).key_check
        users = np.sort(np.random.default_rng(1).integers(1, 2**63, loaded))
        (catalog := folder / "catalog.json").write_bytes(orjson.dumps(_CATALOG))
        ports = []
        for node in range(nodes):
            (data_dir := folder / str(node)).mkdir()
            SegmentStore(users, np.zeros(loaded, MEMBERSHIP)).save(data_dir, key_check)
            flags = "--ledger", url, "--workers", workers
            ports.append(stack.enter_context(servers.bidder(catalog, data_dir, *flags)).port)
        clients: dict[str, Client] = {}
        while len(clients) < nodes * workers:
            for client in map(Client, ports):
                if bid := client.bid("nobody"):
                    clients[bid["id"][:_BID_PREFIX_LENGTH]] = client
        yield Fleet([*clients.values()], ledger)


def _add_members(port: int) -> None:
    """Add a thousand new members at a time through the API, without a pause."""
    client = Client(port)
    for call in count():
        users = [f"member-{call}-{n}" for n in range(1000)]
        client.call("POST", "/api/v1/segments/42/members", {"add": users}, **_ADMIN)


def _call_pixels(port: int) -> None:
    """Call the segment pixel as new browsers do, one after the other."""
    client = Client(port)
    while True:
        cookie = client.call("GET", "/pixel/segment?add=42").cookie
        client.call("GET", "/pixel/segment?add=42", cookie=cookie)


@contextmanager
def beside(load: Callable[[int], None], port: int, callers: int) -> Iterator[None]:
    """Run a load on the server from other processes, during a block."""
    processes = [multiprocessing.Process(target=load, args=[port]) for _ in range(callers)]
    for process in processes:
        process.start()
    try:
        yield
        assert all(process.is_alive() for process in processes)
    finally:
        for process in processes:
            process.kill()
            process.join()


def _seconds_until(clients: list[Client], user_id: str, line_item: str, started: float) -> float:
    """Return the time from `started` until every worker bids for the user with this line item."""
    waiting = clients
    while waiting := [client for client in waiting if client.bid(user_id).get("cid") != line_item]:
        assert time.monotonic() < started + 60
        time.sleep(0.01)
    return time.monotonic() - started


def _one_user(clients: list[Client], number: int) -> tuple[float, float, float]:
    """Return how long a new user's pixel, erasure and opt-out take, each from the call's start."""
    client = clients[number % len(clients)]
    cookie = client.call("GET", "/pixel/segment?add=41").cookie
    user_id = cookie.partition("=")[2]
    while not (bid := client.bid(user_id, is_test=False)):
        pass
    client.call("GET", re.sub(r"^http://[^/]+|\$\{\w+\}", "", bid["burl"]))
    _seconds_until(clients, user_id, OTHER, time.monotonic())
    times = []
    for method, path, line_item in (
        ("DELETE", f"/api/v1/users/{user_id}", CAPPED),
        ("GET", "/pixel/segment?add=41", RETARGETED),
        ("GET", "/optout", OTHER),
    ):
        started = time.monotonic()
        client.call(method, path, cookie=cookie, **_ADMIN)
        times.append(_seconds_until(clients, user_id, line_item, started))
    return times[1], times[0], times[2]


def _live_memberships(ledger: Ledger) -> int:
    return ledger.users.changed_records(Feed.MEMBERSHIPS, 0, 1).size


def measure_spread(back_end: str, loaded: int, users: int) -> None:
    """Print the median and the longest time until two nodes of two workers have all obeyed."""
    with fleet(back_end, 2, 2, loaded) as (clients, ledger):
        for name, callers in (("alone", 0), ("beside bulk adds", 1)):
            with beside(_add_members, clients[0].port, callers):
                trials = [_one_user(clients, number) for number in range(users)]
            cells = [f"{statistics.median(t):.2f}, {max(t):.2f}" for t in zip(*trials, strict=True)]
            print_row(f"{back_end}, {name}", [*cells, f"{_live_memberships(ledger):,.0f}"])


def measure_latency(back_end: str, loaded: int, seconds: float) -> None:
    """Print the latency of bids that are sent a millisecond apart, on one worker."""
    with fleet(back_end, 1, 1, loaded) as ((client,), ledger):
        for name, load, callers, share in (
            ("alone", _add_members, 0, 0.2),
            ("beside 16 pixel callers", _call_pixels, 16, 0.2),
            ("beside bulk adds", _add_members, 1, 1.0),
        ):
            before, times, end = (
                _live_memberships(ledger),
                list[float](),
                time.monotonic() + share * seconds,
            )
            with beside(load, client.port, callers):
                while (started := time.monotonic()) < end:
                    client.bid(f"member-{len(times) % 100}-1")
                    times.append(1000 * (time.monotonic() - started))
                    time.sleep(0.001)
            time.sleep(1)
            added = f"{_live_memberships(ledger) - before:,.0f}"
            quantiles = [f"{each:.2f}" for each in np.quantile(times, [0.5, 0.99, 1])]
            print_row(f"{back_end}, {name}", [*quantiles, added])


def _print_steps(name: str, work: Work[None]) -> None:
    """Do the work, and print the CPU time of its steps. A bid can wait for one of them."""
    times, started = [], time.thread_time()
    for _ in work:
        times.append(1000 * (time.thread_time() - started))
        started = time.thread_time()
    print_row(name, [f"{each:.2f}" for each in (*np.quantile(times, [0.5, 0.99, 1]), sum(times))])


def measure_steps() -> None:
    """Print how long a worker's own work on a million records keeps its event loop."""
    rng, table, full = np.random.default_rng(1), UserTable(), new_frequency_table(2**20)
    user_table.warm_up()
    histories.warm_up(full)

    def adding() -> Work[None]:
        for _ in range(1000):
            users = rng.integers(1, 2**63, 1000).tolist()
            yield from table.add([UserRecord(user, 41, 0.0, 1) for user in users], 0.0)

    _print_steps("adding 1,000,000 memberships", adding())
    full.keys[:] = rng.integers(1, 2**63, len(full.keys))
    for erased in (1, 10_000):
        users = dict.fromkeys(rng.integers(1, 2**63, erased).tolist(), 0.0)
        _print_steps(f"erasing {erased:,} histories", histories.erase_histories(full, users, []))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=_PARTS, action="append")
    parser.add_argument("--ledger", choices=["sqlite", "valkey"], action="append")
    parser.add_argument("--loaded", type=int, default=3_000_000, help="memberships from a file")
    parser.add_argument("--users", type=int, default=12, help="trials of each kind")
    parser.add_argument("--seconds", type=float, default=25, help="of bulk adds beside bids")
    given = parser.parse_args()
    os.environ["BIDDER_ADMIN_TOKEN"] = TOKEN
    os.sched_setaffinity(0, {servers.LOAD_CORE})
    parts, back_ends = given.part or _PARTS, given.ledger or ["sqlite", "valkey"]
    if "steps" in parts:
        print_heading("CPU time of a step in ms", "p50", "p99", "longest", "all")
        measure_steps()
    if "spread" in parts:
        print_heading("Median and most seconds", "pixel", "erasure", "opt-out", "memberships")
        for back_end in back_ends:
            measure_spread(back_end, given.loaded, given.users)
    if "latency" in parts:
        print_heading("Bid latency in ms", "p50", "p99", "longest", "added")
        for back_end in back_ends:
            measure_latency(back_end, given.loaded, given.seconds)


if __name__ == "__main__":
    main()
