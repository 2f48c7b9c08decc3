"""Keeps a worker's memberships, opt-outs and erasures in step with the ledger."""

import asyncio
import math
from contextlib import suppress

from app.control.ledger_client import LedgerClient
from app.engine.bidder import Bidder
from app.engine.users.histories import erase_histories
from app.engine.users.table import UserTable
from app.ledger.protocol import LedgerError
from app.ledger.records import Booking
from app.ledger.user_records import ERASURE, Feed, FeedPage, UserRecord
from app.ledger.user_store import KEPT_AFTER_EXPIRY_SECONDS, SPREAD_SECONDS
from bidder_core.sliced_work import Work

_POLL_SECONDS = 0.25
_PAGE_RECORDS = 1000
_FRESH_SECONDS = 2.0
_CHECKS_IN_A_STEP = 100


async def _between_bids(work: Work[None]) -> None:
    """Do some work, and let the event loop run after each of its steps."""
    for _ in work:
        await asyncio.sleep(0)


class UserFollower:
    """Follows both feeds for one worker.

    The control loop reads the privacy requests before it books or renews a lease, so a worker that
    cannot read them stops bidding. The longer work has a task of its own.
    """

    def __init__(self, bidder: Bidder, ledger: LedgerClient) -> None:
        self._bidder, self._users, self._clock = bidder, bidder.users, bidder.clock
        self._ledger = ledger
        self._cursors = dict.fromkeys(Feed, 0)
        self._read_at = dict.fromkeys(Feed, -math.inf)
        self.sizes = dict.fromkeys(Feed, 0)
        """How many records the ledger had in each feed when it was last read."""
        self.erasures_seen, self._is_erasing = 0, False
        self._histories_to_erase: dict[int, float] = {}
        self._memberships_to_forget: list[int] = []

    async def _read(self, feed: Feed, after: int) -> FeedPage:
        """Return a feed's next page. Raises LedgerError."""
        store = self._ledger.backend.users
        page = await self._ledger.call(store.changed_records, feed, after, _PAGE_RECORDS)
        self.sizes[feed] = page.size
        return page

    async def follow_privacy_requests(self) -> None:
        """Apply the new opt-outs and erasures. The caller holds the lock. Raises LedgerError."""
        feed = Feed.PRIVACY_REQUESTS
        is_first = self._read_at[feed] == -math.inf
        while True:
            started, page = self._clock(), await self._read(feed, self._cursors[feed])
            if page.records:
                await _between_bids(self._users.privacy_requests.add(page.records, started))
                self._note_what_to_drop(page.records, is_first=is_first)
            self._cursors[feed] = page.cursor
            if len(page.records) < _PAGE_RECORDS:
                break
        if is_first:  # The journal's replay would make a snapshot's old counts look recent.
            await self.erase_histories()
        self._read_at[feed] = started

    def _note_what_to_drop(self, requests: list[UserRecord], *, is_first: bool) -> None:
        """Note the users whose memberships and histories must go.

        A snapshot may have been saved before an erasure or after it. Its later impressions stay.
        """
        for request in requests:
            if not is_first:
                self._memberships_to_forget.append(request.user)
            if request.subject == ERASURE:
                self.erasures_seen += 1
                until = request.changed_at + SPREAD_SECONDS if is_first else math.inf
                self._histories_to_erase[request.user] = until

    async def without_unusable_users(self, bookings: list[Booking]) -> list[Booking]:
        """Return bookings without the users who opted out or were erased. Raises LedgerError.

        A worker that has been cut off from the ledger first reads what it has missed.
        """
        if not 0 <= self._clock() - self._read_at[Feed.PRIVACY_REQUESTS] < _FRESH_SECONDS:
            await self.follow_privacy_requests()
        if not self._users.has_privacy_requests:
            return bookings
        events = (self._users.without_unusable_user(booking.event) for booking in bookings)
        return [
            Booking(event, booking.remember_seconds, booking.touch_seconds if event.user else 0)
            for event, booking in zip(events, bookings, strict=True)
        ]

    @property
    def has_histories_to_erase(self) -> bool:
        """Whether the frequency table may still have a user who was erased."""
        return bool(self._histories_to_erase) or self._is_erasing

    async def erase_histories(self) -> None:
        """Take the newly erased users out of the frequency table."""
        users, self._histories_to_erase = self._histories_to_erase, {}
        if users:
            catalog = self._bidder.catalog
            ids = [*catalog.advertisers, *catalog.insertion_orders]
            ids += catalog.lookups.charges["line_item_id"].tolist()
            ids += catalog.lookups.ads["creative_id"].tolist()
            self._is_erasing = True
            await _between_bids(erase_histories(self._bidder.state.frequency, users, ids))
            self._is_erasing = False

    async def follow_memberships(self) -> None:
        """Apply the memberships that have changed. Raises LedgerError.

        After a long outage, a change may have been pruned unread, so all are read anew.
        """
        feed, table = Feed.MEMBERSHIPS, self._users.memberships
        is_anew = self._clock() - self._read_at[feed] > KEPT_AFTER_EXPIRY_SECONDS / 2
        filling, cursor = (UserTable(), 0) if is_anew else (table, self._cursors[feed])
        while True:
            started, page = self._clock(), await self._read(feed, cursor)
            await _between_bids(self._add_usable(filling, page.records))
            cursor = page.cursor
            if not is_anew:
                self._cursors[feed] = cursor
            if len(page.records) < _PAGE_RECORDS:
                break
        if is_anew and len(filling.cells) + len(table.cells):
            table.take_over(filling)
        self._cursors[feed], self._read_at[feed] = cursor, started
        while self._memberships_to_forget:
            user = self._memberships_to_forget.pop()
            table.forget(user, self._users.unusable_until(user))
            await asyncio.sleep(0)

    def _add_usable(self, table: UserTable, records: list[UserRecord]) -> Work[None]:
        """Add the memberships that no opt-out or erasure covers, in short steps."""
        if self._users.has_privacy_requests:
            given, records = records, []
            for start in range(0, len(given), _CHECKS_IN_A_STEP):
                records += filter(self._users.may_use, given[start : start + _CHECKS_IN_A_STEP])
                yield
        if records:
            yield from table.add(records, self._clock())

    async def run_memberships(self) -> None:
        """Follow the memberships four times a second."""
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            if not self._ledger.problem:  # Otherwise each call could hold up the ledger's thread.
                with suppress(LedgerError):  # The control loop reports it.
                    await self.follow_memberships()

    async def run_erasures(self) -> None:
        """Erase histories as soon as the control loop has read the erasures."""
        while True:
            await asyncio.sleep(_POLL_SECONDS / 2)
            await self.erase_histories()
