from datetime import datetime

from app.engine.segments.csv_import import read_memberships
from tests.support.builders import request


def seen_by(user, **changes):
    return request(user={"id": user}, **changes)


def instant(text):
    return datetime.fromisoformat(text).timestamp()


def load_segments(worker, text):
    """What `bidder segments` does, for a worker in this process."""
    path, bidder = worker.folder / "segments.csv", worker.bidder
    path.write_text(text)
    rows = read_memberships(path, bidder.hash_user, worker.clock())
    bidder.use_segments(bidder.segments.merged(*rows))
