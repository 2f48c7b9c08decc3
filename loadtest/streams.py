"""Turns traffic into whole HTTP requests for the sender, and keeps live ones on disk between runs.

The files take several gigabytes in the system's temporary folder, and can be deleted at any time.
"""

import gzip
import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np
import orjson

from bidder_core.jit.decorators import Array
from loadtest import live, protobuf
from loadtest.live import LiveTraffic, Request, Trait

CHUNK_REQUESTS = 10_000
"""Live traffic is generated and stored in chunks of this many requests, each with its own seed."""

_GENERATOR_FILES = "consent.py", "inventory.py", "live.py", "streams.py", "traffic.py"


class HttpRequests(NamedTuple):
    """HTTP requests in one buffer, with the offsets at which each starts and ends."""

    text: Array
    starts: Array
    ends: Array

    @property
    def size(self) -> int:
        return len(self.starts)


class Stream(Protocol):
    """The requests that one server is still to be sent."""

    def peek(self, count: int) -> HttpRequests:
        """Return the next requests, without moving past them."""

    def advance(self, count: int) -> None:
        """Move past the requests that have been sent."""


def _as_http(request: Request) -> bytes:
    given = {"Content-Type": "application/json", "x-openrtb-version": "2.6"} | request.headers
    headers = "".join(f"{name}: {value}\r\n" for name, value in given.items())
    return (
        "POST /bid HTTP/1.1\r\nHost: bidder\r\n"
        f"{headers}Content-Length: {len(request.body)}\r\n\r\n"
    ).encode() + request.body


def _from_lengths(text: Array, lengths: Array) -> HttpRequests:
    ends = np.cumsum(lengths)
    return HttpRequests(text, ends - lengths, ends)


def _pack(requests: Iterable[Request]) -> HttpRequests:
    texts = list(map(_as_http, requests))
    text = np.frombuffer(bytearray().join(texts), np.uint8)
    return _from_lengths(text, np.array(list(map(len, texts)), np.int64))


class RepeatingStream:
    """Sends the same bodies over and over."""

    def __init__(self, bodies: Sequence[bytes]) -> None:
        self._requests, self._sent = _pack(Request(body, {}) for body in bodies), 0

    def peek(self, count: int) -> HttpRequests:
        text, starts, ends = self._requests
        order = np.arange(self._sent, self._sent + count) % len(starts)
        return HttpRequests(text, starts[order], ends[order])

    def advance(self, count: int) -> None:
        self._sent += count


@cache
def cache_folder() -> Path:
    """Return the folder for this version of the generator, and delete those of other versions."""
    sources = b"".join(Path(__file__).with_name(name).read_bytes() for name in _GENERATOR_FILES)
    root = Path(tempfile.gettempdir()) / f"rtb-bidder-traffic-{os.getuid()}"
    root.mkdir(mode=0o700, exist_ok=True)
    if root.is_symlink() or root.stat().st_uid != os.getuid():
        raise PermissionError(f"{root} is not this user's own folder; set TMPDIR to another place")
    folder = root / hashlib.sha256(sources).hexdigest()[:16]
    for other in set(root.iterdir()) - {folder}:
        shutil.rmtree(other, ignore_errors=True)
    folder.mkdir(exist_ok=True)
    return folder


def _in_protobuf(request: Request) -> Request:
    """Return the same request in protobuf, which is gzipped if the JSON was."""
    is_gzipped = "Content-Encoding" in request.headers
    body = gzip.decompress(request.body) if is_gzipped else request.body
    body = protobuf.encode_request(orjson.loads(body))
    headers = request.headers | {"Content-Type": protobuf.CONTENT_TYPE}
    return Request(live.gzipped(body) if is_gzipped else body, headers)


def _write_chunk(traffic: LiveTraffic, seed: int, path: Path) -> None:
    """Write each request's length, and then all their text. The file appears only when whole."""
    requests = islice(live.requests(traffic, seed), CHUNK_REQUESTS)
    text, starts, ends = _pack(map(_in_protobuf, requests) if traffic.is_protobuf else requests)
    with (unfinished := path.with_suffix(f".{os.getpid()}")).open("wb") as file:
        file.write((ends - starts).data)
        file.write(text.data)
    unfinished.replace(path)


class LiveStream:
    """Sends no request twice. Two streams of the same traffic send the same requests."""

    def __init__(self, traffic: LiveTraffic, folder: Path | None = None) -> None:
        """Keep the generated requests in `folder`, or else in the cache that runs share."""
        self._traffic, self._folder, self._sent = traffic, folder or cache_folder(), 0
        traits = "+".join(sorted(traffic.traits - {Trait.NOTICES})) or "none"
        self._name = f"{traits}-{traffic.targeted_share}-{'mixed' if traffic.is_mixed else 'web'}"
        self._name += "-protobuf" * traffic.is_protobuf

    def peek(self, count: int) -> HttpRequests:
        first, skipped = divmod(self._sent, CHUNK_REQUESTS)
        seeds = range(first, (self._sent + count - 1) // CHUNK_REQUESTS + 1)
        paths = {seed: self._folder / f"{self._name}-{seed}.requests" for seed in seeds}
        if missing := {seed: path for seed, path in paths.items() if not path.exists()}:
            with ProcessPoolExecutor(min(len(missing), len(os.sched_getaffinity(0)))) as pool:
                list(pool.map(partial(_write_chunk, self._traffic), missing, missing.values()))
        text, starts, ends = _read_chunks(list(paths.values()))
        return HttpRequests(text, starts[skipped:][:count], ends[skipped:][:count])

    def advance(self, count: int) -> None:
        self._sent += count


def _read_chunks(paths: list[Path]) -> HttpRequests:
    lengths = np.array([np.fromfile(path, np.int64, CHUNK_REQUESTS) for path in paths])
    text = np.empty(lengths.sum(), np.uint8)
    for path, part in zip(paths, np.split(text, lengths.sum(axis=1).cumsum()[:-1]), strict=True):
        with path.open("rb") as file:
            file.seek(lengths[0].nbytes)
            if file.readinto(part.data) != len(part):
                raise EOFError(f"{path} is cut short; delete it")
    return _from_lengths(text, lengths.ravel())
