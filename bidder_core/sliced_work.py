"""Long computations that are done in short steps, so that bids are answered in between."""

from collections.abc import Generator
from typing import TypeVar

Result = TypeVar("Result")
Work = Generator[None, None, Result]
"""A long computation that yields every millisecond or so, for its caller to answer bids."""


def finish(work: Work[Result]) -> Result:
    """Run a computation to its end without pausing, and return its result."""
    while True:
        try:
            next(work)
        except StopIteration as end:
            result: Result = end.value
            return result
