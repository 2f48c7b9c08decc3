"""A worker's tables of memberships and privacy requests, and what they say of one user."""

import math
from collections.abc import Callable

from msgspec.structs import replace

from app.engine.users.table import UserTable
from app.ledger.records import Event
from app.ledger.user_records import ERASURE, OPT_OUT, UserRecord
from bidder_core.jit.decorators import Array


class KnownUsers:
    """`UserFollower` keeps these tables in step with the ledger."""

    def __init__(
        self, use_cells: Callable[[Array, Array], None], clock: Callable[[], float]
    ) -> None:
        """`use_cells` is given the cells of both tables whenever those of either are replaced."""
        self._clock = clock

        def rebind() -> None:
            use_cells(self.memberships.cells, self.privacy_requests.cells)

        self.memberships: UserTable = UserTable(rebind)
        self.privacy_requests: UserTable = UserTable(rebind)

    @property
    def has_privacy_requests(self) -> bool:
        """Whether any user may have opted out or been erased."""
        return len(self.privacy_requests.cells) > 0

    def has_opted_out(self, user: int) -> bool:
        """Return whether a user has opted out."""
        return OPT_OUT in self.privacy_requests.records_of(user, self._clock())

    def unusable_until(self, user: int) -> float:
        """Return the time up to which a user's data must not be used, which may be infinite."""
        requests = self.privacy_requests.records_of(user, self._clock())
        if OPT_OUT in requests:
            return math.inf
        return requests[ERASURE].changed_at if ERASURE in requests else -math.inf

    def may_use(self, record: UserRecord) -> bool:
        """Return whether no opt-out or erasure covers a membership."""
        return record.changed_at > self.unusable_until(record.user)

    def without_unusable_user(self, event: Event) -> Event:
        """Return the event, as one of an unknown user if an opt-out or an erasure covers it."""
        if event.user and event.bid_at <= self.unusable_until(event.user):
            return replace(event, user=0)
        return event
