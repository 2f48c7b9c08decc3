"""Writes memberships, opt-outs and erasures to the ledger, from which every worker takes them."""

import asyncio
import math
from collections.abc import Sequence
from enum import StrEnum, auto
from functools import partial
from itertools import compress

from app.catalog.schema.identity import Identity
from app.control.loop import Control
from app.identity.group_commit import GroupCommit
from app.ledger.protocol import LedgerError
from app.ledger.user_records import ERASURE, OPT_OUT, Feed, Room, UserRecord
from app.metrics import definitions
from bidder_core.units import DAY_SECONDS

PRIVACY_REQUEST_DAYS = 400
"""This is longer than a cookie, an exchange's match or a click id lasts."""

_CHECKS_BETWEEN_BIDS = 100


class Outcome(StrEnum):
    """What became of a change to a membership, as the API and the metrics name it."""

    STORED = auto()
    OPTED_OUT = auto()
    FULL = auto()
    """The fleet or the user has as many memberships as the catalog allows."""


class UserChanges:
    """Makes one worker's changes to users. Each method returns once its change is durable."""

    def __init__(self, control: Control) -> None:
        self._control, self._bidder, self._ledger = control, control.bidder, control.ledger
        self._memberships = GroupCommit(self._commit_memberships)
        self._from_browsers = GroupCommit(partial(self._commit_requests, is_bounded=True))
        self._from_operators = GroupCommit(partial(self._commit_requests, is_bounded=False))
        for outcome in Outcome:
            control.metrics.add((definitions.MEMBERSHIP_CHANGES, outcome), 0)

    @property
    def _settings(self) -> Identity:
        return self._bidder.catalog.header.identity

    def membership(
        self,
        user: int,
        segment: int,
        *,
        value: float | None = None,
        days: float | None = None,
        is_removal: bool = False,
    ) -> UserRecord:
        """Return the record that a user joins or leaves a segment now."""
        settings, now = self._settings, self._bidder.clock()
        days = days or settings.days_by_segment.get(segment, settings.membership_days)
        expires = math.ceil(now + days * DAY_SECONDS)
        return UserRecord(user, segment, now, expires, value, is_removal)

    async def change_memberships(self, records: Sequence[UserRecord]) -> list[Outcome]:
        """Store memberships, and return what became of each. Raises LedgerError."""
        users, outcomes, to_store = self._bidder.users, [], {}
        for at, record in enumerate(records):
            has_opted_out = users.has_opted_out(record.user)
            outcomes.append(Outcome.OPTED_OUT if has_opted_out else Outcome.STORED)
            if not has_opted_out:
                to_store[at] = record
            if (at + 1) % _CHECKS_BETWEEN_BIDS == 0:
                await asyncio.sleep(0)
        fitted = await self._memberships.store([*to_store.values()]) if to_store else []
        for at, fits in zip(to_store, fitted, strict=True):
            outcomes[at] = Outcome.STORED if fits else Outcome.FULL
        for outcome in set(outcomes):
            count = outcomes.count(outcome)
            self._control.metrics.add((definitions.MEMBERSHIP_CHANGES, outcome), count)
        return outcomes

    async def _commit_memberships(self, records: list[UserRecord]) -> list[bool]:
        """Store the memberships that fit, and return which did."""
        if self._ledger.problem:  # Each try could hold up the ledger's thread.
            raise LedgerError(str(self._ledger.problem))
        room = Room(self._settings.max_memberships, self._settings.max_segments_per_user)
        store = self._ledger.backend.users
        return await self._ledger.call(store.store_records, Feed.MEMBERSHIPS, records, room)

    async def opt_out(self, user: int, *, is_bounded: bool) -> bool:
        """Stop all use of a user, and return whether there was room. Raises LedgerError."""
        commits = self._from_browsers if is_bounded else self._from_operators
        (fits,) = await commits.store([self._privacy_request(user, OPT_OUT)])
        return fits

    async def erase(self, user: int) -> None:
        """Erase what is known of a user so far. Raises LedgerError.

        Workers stop using it at their next tick, and each node's erasure job deletes it.
        """
        await self._from_operators.store([self._privacy_request(user, ERASURE)])

    def _privacy_request(self, user: int, subject: int) -> UserRecord:
        now = self._bidder.clock()
        return UserRecord(user, subject, now, math.ceil(now + PRIVACY_REQUEST_DAYS * DAY_SECONDS))

    async def _commit_requests(self, records: list[UserRecord], *, is_bounded: bool) -> list[bool]:
        """Store privacy requests, and delete the users' memberships. This worker obeys at once."""
        ledger, store = self._ledger, self._ledger.backend.users
        room = Room(self._settings.max_opt_outs) if is_bounded else Room()
        fits = await ledger.call(store.store_records, Feed.PRIVACY_REQUESTS, records, room)
        stored = {record.user: record.changed_at for record in compress(records, fits)}
        await ledger.call(store.forget_memberships, stored)
        async with ledger.lock:
            await self._control.user_follower.follow_privacy_requests()
        return fits
