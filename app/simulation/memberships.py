"""Puts simulated users in the loaded segments that a catalog's rules ask for."""

from collections.abc import Callable

import numpy as np

from app.catalog.load.segment_ages import AGED_SEGMENT, AgedSegment
from app.catalog.load.segment_owners import OWN_SEGMENT
from app.engine.segments.store import MEMBERSHIP, SegmentStore
from app.engine.serving.catalog import ServingCatalog

RENEWAL_SECONDS = 3600
_MOST_MEMBERSHIPS = 100_000
_MOST_AGE_SPREAD_MINUTES = 30 * 24 * 60


class Memberships:
    """Up to half of the users are members. Their ages are spread over the targeted ranges."""

    def __init__(
        self, catalog: ServingCatalog, users: int, hash_user: Callable[[str], int], seed: int
    ) -> None:
        refs = catalog.compiled.feature_index
        self.segments = [AgedSegment.of_key(str(r.key)) for r in refs if r.name == AGED_SEGMENT]
        own = [r.key for r in refs if r.name == OWN_SEGMENT] + [*catalog.header.own_segments]
        self.segments += (AgedSegment(int(str(n)), 0, _MOST_AGE_SPREAD_MINUTES) for n in own)
        members = min(users // 2, _MOST_MEMBERSHIPS // len(self.segments)) if self.segments else 0
        self._hashes = np.array([hash_user(f"user-{n}") for n in range(members)], np.int64)
        self._rng = np.random.default_rng(seed)

    def at(self, now: float) -> SegmentStore:
        """Return the members with new ages. A user has one age in a segment, so one range wins."""
        rows = np.zeros((len(self.segments), len(self._hashes)), MEMBERSHIP)
        for row, segment in zip(rows, self.segments, strict=True):
            spread = min(segment.most_minutes - segment.least_minutes, _MOST_AGE_SPREAD_MINUTES)
            minutes = segment.least_minutes + spread * self._rng.random(len(row))
            row["segment"], row["value"], row["added_at"] = segment.id, np.nan, now - 60 * minutes
        rows = self._rng.permuted(rows, axis=0)
        ids = rows["segment"].ravel()
        users = np.tile(self._hashes, len(self.segments))
        _, firsts = np.unique(np.stack([users, ids]), axis=1, return_index=True)
        return SegmentStore(users[firsts], rows.ravel()[firsts])
