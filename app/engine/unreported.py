"""What a worker has yet to tell the other workers about its bids and the notices that it got."""

_MOST_BYTES = 2**24
"""Of notices, and of outcomes. They keep coming while the ledger is down, and bids do not."""


class Unreported:
    """Arrays of records as bytes, which the next tick puts in a report."""

    def __init__(self) -> None:
        self.bids = bytearray()
        """The HOLD of each new bid."""
        self.lost = bytearray()
        """The HOLD of each bid that has lost or was not sent."""
        self.notices = bytearray()
        """An ENTRY for each win and bill."""
        self.forwarded = bytearray()
        """A FORWARDED_OUTCOME for each win or loss of another worker's bid."""

    def add_notices(self, entries: memoryview) -> None:
        """Keep ENTRY records of wins or bills, unless too many wait already."""
        if len(self.notices) < _MOST_BYTES:
            self.notices += entries

    def forward(self, outcomes: memoryview) -> None:
        """Keep FORWARDED_OUTCOME records, unless too many wait already."""
        if len(self.forwarded) < _MOST_BYTES:
            self.forwarded += outcomes
