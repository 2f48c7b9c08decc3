"""First-party segments: a sorted table in the data folder, searched in memory for each request."""

import fcntl
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from app.common.atomic_files import NewerFormatError, StoredFormatError, load_arrays, save_arrays
from bidder_core.jit.decorators import Array, record

FILE_NAME = "segments.npz"
FORMAT = 1
MEMBERSHIP = record(segment="i8", value="f8", added_at="f8")
"""A segment's id, its value (NaN for none), and when the user was added."""


@contextmanager
def locked_segments(data_dir: Path) -> Iterator[None]:
    """Keep other processes from changing the file during a block, so that no change is lost."""
    with (data_dir / "segments.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


class SegmentStore:
    def __init__(self, users: Array | None = None, memberships: Array | None = None) -> None:
        """`users` are hashed ids, sorted, one for each membership."""
        self.users = np.zeros(0, np.int64) if users is None else users
        self.memberships = np.zeros(0, MEMBERSHIP) if memberships is None else memberships

    def __len__(self) -> int:
        return len(self.users)

    def merged(self, users: Array, memberships: Array) -> "SegmentStore":
        """Return a store with these rows too. Of a user's rows for a segment, the latest stands."""
        users = np.concatenate([self.users, users])
        memberships = np.concatenate([self.memberships, memberships])
        order = np.lexsort((memberships["added_at"], memberships["segment"], users))
        users, memberships = users[order], memberships[order]
        segments = memberships["segment"]
        is_last = np.ones(len(users), bool)
        is_last[:-1] = (users[1:] != users[:-1]) | (segments[1:] != segments[:-1])
        return SegmentStore(users[is_last], memberships[is_last])

    def without(self, erasures: Mapping[int, float]) -> "SegmentStore":
        """Return a store without the memberships that each of these users had at a given time."""
        is_kept = np.ones(len(self), bool)
        for user, until in erasures.items():
            rows = slice(*np.searchsorted(self.users, np.array([user - 1, user]), "right"))
            is_kept[rows] = self.memberships["added_at"][rows] > until
        return SegmentStore(self.users[is_kept], self.memberships[is_kept])

    def save(self, data_dir: Path, key_check: int) -> None:
        """Write the store to the data folder."""
        arrays = {"key_check": key_check, "users": self.users, "memberships": self.memberships}
        save_arrays(data_dir / FILE_NAME, FORMAT, arrays)

    @classmethod
    def load(cls, data_dir: Path, key_check: int) -> "SegmentStore":
        """Read the store, which is empty if there is no file. Raises StoredFormatError."""
        advice = "load the segments again with `bidder segments --replace`"
        try:
            arrays = load_arrays(data_dir / FILE_NAME, FORMAT)
        except NewerFormatError:
            raise
        except StoredFormatError as error:
            raise StoredFormatError(f"{error}; {advice}") from None
        if arrays is None:
            return cls()
        if arrays["key_check"] != key_check:
            cause = f"its users were hashed with another ledger's key; {advice}"
            raise StoredFormatError(f"{data_dir / FILE_NAME}: {cause}")
        return cls(arrays["users"], arrays["memberships"].astype(MEMBERSHIP, copy=False))
