"""The collector's real process, driven as a worker drives it."""

import asyncio
import errno
import sys

import psutil
import pytest
import uvloop

from app.metrics import definitions
from app.metrics.collector_process import (
    MOST_WAITING_FORMATS,
    PIECE_BYTES,
    CollectorProcess,
    ScrapeError,
)
from app.metrics.messages import ScrapeFormat
from app.metrics.shared_counters import Recorder, SharedCounters

PLAIN = ScrapeFormat()


class ScrapedWorker:
    def __init__(self, **options):
        self.counters, self.gauge_reads, self.during_scrape = SharedCounters(), 0, []
        self.recorder = Recorder(self.counters)
        self.collector = CollectorProcess(
            [self.counters], self.recorder, self._read_gauges, lambda: 1000, **options
        )

    def _read_gauges(self):
        self.gauge_reads += 1
        yield []
        if self.during_scrape:
            self.during_scrape.pop()()
        yield []

    @property
    def process(self):
        pid = int(dict(self.counters.read())[definitions.PROCESS_ID, "metrics_collector"])
        assert pid
        return psutil.Process(pid)

    async def text(self):
        return b"".join((await self.collector.scrape(PLAIN)).pieces).decode()

    def run(self, test):
        async def run_and_close():
            try:
                await test()
            finally:
                await self.collector.close()

        uvloop.run(run_and_close())


def test_a_large_scrape_comes_in_pieces_while_series_appear():
    worker = ScrapedWorker()

    async def test():
        scrapes = []
        for number in range(6000):
            worker.recorder.add((definitions.BIDS, number), number)
            if number % 1000 == 999:
                scrapes.append((number, asyncio.create_task(worker.collector.scrape(PLAIN))))
            await asyncio.sleep(0)
        for started_at, task in scrapes:
            headers, pieces = await task
            assert max(map(len, pieces)) <= PIECE_BYTES
            assert int(headers["content-length"]) == sum(map(len, pieces))
            lines = [n for n in b"".join(pieces).decode().split("\n") if n[:11] == "bidder_bids"]
            expected = [f'bidder_bids_total{{line_item="{n}"}} {n}.0' for n in range(len(lines))]
            assert len(lines) > started_at
            assert lines[:-1] == expected[:-1]  # The last may be named, and not yet counted.
        assert len(pieces) > 2
        assert not [m for m in worker.process.memory_maps() if "numpy" in m.path]

    worker.run(test)


def test_waiting_scrapes_share_an_answer_and_their_formats_are_limited():
    worker = ScrapedWorker()

    async def test():
        assert len(set(await asyncio.gather(*(worker.text() for _ in range(50))))) == 1
        assert worker.gauge_reads == 1
        formats = [ScrapeFormat(f"text/x-{n}") for n in range(MOST_WAITING_FORMATS + 1)]
        *answered, refused = await asyncio.gather(
            *map(worker.collector.scrape, formats), return_exceptions=True
        )
        assert all(answer.pieces for answer in answered)
        assert str(refused) == "too many scrapes are waiting"

    worker.run(test)


def test_a_collector_that_dies_or_hangs_is_replaced_within_the_scrape(caplog):
    worker = ScrapedWorker(patience_seconds=3)
    worker.recorder.add((definitions.WINS, 7))

    async def test():
        await worker.text()
        for fault in (psutil.Process.kill, psutil.Process.suspend):
            process = worker.process
            worker.during_scrape.append(lambda: fault(process))  # noqa: B023
            assert 'bidder_wins_total{line_item="7"} 1.0' in await worker.text()
            assert not process.is_running()

    worker.run(test)
    assert caplog.messages == [
        "the metrics collector has ended; replacing it",
        "the metrics collector does not answer; replacing it",
    ]


def test_a_collector_that_cannot_start_fails_only_that_scrape(monkeypatch, tmp_path):
    worker = ScrapedWorker()

    async def test():
        with monkeypatch.context() as patch:
            patch.setattr(sys, "executable", str(tmp_path / "gone"))
            with pytest.raises(ScrapeError, match=f"cannot start: .Errno {errno.ENOENT}"):
                await worker.text()
        assert "# TYPE bidder_wins_total counter" in await worker.text()

    worker.run(test)
