"""What a worker and its metrics collector send each other during a scrape.

The worker sends any number of pickled lists of `Reading`, and then a pickled `ScrapeRequest`. The
collector answers with the response's HTTP headers as one line of JSON, and then with its body.
"""

from typing import NamedTuple


class Reading(NamedTuple):
    """Values of one metric that come from a worker's state, and not from the shared counters."""

    metric: str
    ids: bytes
    """The line items or advertisers, as 64-bit integers."""
    values: bytes
    """Their values, as 64-bit floats."""


class ScrapeFormat(NamedTuple):
    """The headers with which a scraper chooses the format of the answer."""

    accept: str = ""
    accept_encoding: str = ""


class ScrapeRequest(NamedTuple):
    """Asks for a scrape, with the readings that were sent since the last one."""

    format: ScrapeFormat
    clock_offset: float
    """The worker's clock less `time.monotonic()`, which is the same in every process."""
