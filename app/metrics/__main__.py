"""The process that formats one worker's scrapes. It ends when that worker has, however it did.

Its arguments are the descriptors of the workers' shared counters. `messages.py` describes what
passes over its standard input and output.
"""

import gc
import gzip
import json
import pickle
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import BinaryIO

from app.common.cpu_yield import become_background_process, yielding_cpu
from app.metrics.messages import Reading, ScrapeRequest
from app.metrics.shared_counters import SharedCounters

_GZIP_LEVEL = 2
"""Higher levels cost several times the CPU, and save few more bytes."""


def _answer_scrape(worker_counters: Sequence[SharedCounters], output: BinaryIO) -> None:
    """Wait for the next scrape's messages, and write its answer."""
    readings: list[Reading] = []
    while not isinstance(request := pickle.load(sys.stdin.buffer), ScrapeRequest):
        readings += request
    with yielding_cpu():
        # These imports are most of this process's start, so they too must give way to bids.
        from prometheus_client.exposition import choose_encoder, gzip_accepted

        from app.metrics.collector import ServerCollector

        encode, content_type = choose_encoder(request.format.accept)
        headers = {"content-type": content_type, "vary": "accept, accept-encoding"}
        now = time.monotonic() + request.clock_offset
        body = encode(ServerCollector(worker_counters, readings, now))
        if gzip_accepted(request.format.accept_encoding):
            body, headers["content-encoding"] = gzip.compress(body, _GZIP_LEVEL), "gzip"
    headers["content-length"] = str(len(body))
    output.write(json.dumps(headers).encode() + b"\n")
    output.write(body)
    output.flush()


def main(descriptors: Sequence[str]) -> None:
    """Answer scrapes until the worker closes the channel."""
    become_background_process()
    gc.set_threshold(1_000_000)  # A scrape makes very many objects, and no cycles.
    worker_counters = [SharedCounters(int(descriptor)) for descriptor in descriptors]
    with (
        suppress(EOFError, pickle.UnpicklingError, ConnectionError),
        open(sys.stdout.fileno(), "wb", closefd=False) as output,
    ):
        while True:
            _answer_scrape(worker_counters, output)


if __name__ == "__main__":
    main(sys.argv[1:])
