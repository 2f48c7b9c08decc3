"""Measures the CPU time that a worker spends on each win that it reads from the journal.

Two workers in this process share a ledger. One makes real bids, and their billing notices are
booked, untimed, through a third connection. Then each worker reads and applies the batch as its
control loop does. The time is that of all threads, and includes the read's fixed cost.
"""

import asyncio
import itertools
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from statistics import median

import orjson

from app.control.build import assemble
from app.control.loop import Control
from app.engine.serving.catalog import prepare_catalog
from app.engine.tokens.codec import Route
from app.ledger.connect import open_ledger
from app.ledger.records import Booking
from app.notices.handler import NoticeHandler

_BATCH_SIZES = (0, 1, 10, 100, 1000)
"""Wins in one read. A busy worker reads twice a second, so 1,000 is a fleet's 2,000 a second."""
_ROUNDS = 9


def _bookings(control: Control, bodies: list[bytes]) -> Iterator[Booking]:
    """Bid, and yield the booking of each bid's billing notice."""
    bidder, handler = control.bidder, NoticeHandler(control)
    for body in itertools.cycle(bodies):
        if response := bidder.answer(body, bidder.endpoints["default"], bidder.clock()).body:
            bid = orjson.loads(response)["seatbid"][0]["bid"][0]
            token = bid["burl"].partition("?")[0].rpartition("/")[2]
            booking = handler.verify_and_settle(
                Route.BILLING, token, {"price": str(bid["price"] / 2)}
            ).booking
            assert booking
            yield booking


async def _microseconds_to_follow(control: Control) -> float:
    started = time.process_time()
    await control.follow_journal()
    return 1e6 * (time.process_time() - started)


async def _measure(catalog: Path, bodies: list[bytes], url: str | None, folder: Path) -> None:
    now, workers = time.time(), []
    for _ in range(2):
        serving = prepare_catalog(catalog)
        workers.append(
            assemble(
                serving,
                open_ledger(url, folder),
                public_url="https://bidder.example",
                clock=lambda: now,
                frequency_entries=2**20,
            )
        )
        await workers[-1].install(serving)
    bookings = _bookings(workers[0], bodies)
    with closing(open_ledger(url, folder)) as ledger:
        for size in _BATCH_SIZES:
            rounds = []
            for _ in range(_ROUNDS):
                ledger.book(list(itertools.islice(bookings, size)))
                rounds.append([await _microseconds_to_follow(worker) for worker in workers])
                now += 0.5
                await workers[0].tick()
            own, others = (median(times) / max(size, 1) for times in zip(*rounds, strict=True))
            name = "Valkey" if url else "SQLite"
            if size:
                print(
                    f"{name}, {size:4} wins in a read: {own:6.1f} us for each of its own,"
                    f" {others:6.1f} us for each of another worker's"
                )
            else:
                print(f"{name}, a read that finds nothing: {others:.0f} us")
    for worker in workers:
        worker.ledger.close()


def measure_batches(catalog: Path, bodies: list[bytes], url: str | None, folder: Path) -> None:
    """Print the cost of a win for each size of batch. Without a URL, the ledger is SQLite."""
    asyncio.run(_measure(catalog, bodies, url, folder))
