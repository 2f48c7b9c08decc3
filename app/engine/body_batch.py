"""Several HTTP bodies in one buffer, so that compiled code can pass them on without a copy."""

from collections.abc import Iterable, Iterator
from typing import Self

import numpy as np

from bidder_core.jit.decorators import Array

MAX_BATCH = 32
"""The most requests in one call of the compiled path. More would gain little, and wait longer."""


class Bodies:
    """The buffer may be used again for the next batch, so take what is needed before that."""

    __slots__ = ("count", "data", "spans")

    def __init__(self, data: Array, spans: Array, count: int) -> None:
        """A row of `spans` is a body's start and its end in `data`."""
        self.data, self.spans, self.count = data, spans, count

    @classmethod
    def of(cls, bodies: Iterable[bytes]) -> Self:
        """Copy some bodies into a new buffer."""
        data, spans = bytearray(), []
        for body in bodies:
            spans.append((len(data), len(data) + len(body)))
            data += body
        return cls(np.frombuffer(data, np.uint8), np.array(spans, np.int64), len(spans))

    def __getitem__(self, at: int) -> bytes:
        return self.data[self.spans[at, 0] : self.spans[at, 1]].tobytes()

    def __iter__(self) -> Iterator[bytes]:
        return map(self.__getitem__, range(self.count))
