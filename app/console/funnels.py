"""Records and reads funnels, which show the rule at which a line item lost each request.

Every worker records its own counts, and the reader adds them up.
"""

import zlib
from collections import Counter
from typing import NamedTuple

import numpy as np
import orjson

from app.console.counters import CounterSums, growth, under
from app.console.line_item_table import SHARDS, LineItemTable, shards_of
from app.console.schemas import Funnel, Loss
from app.console.time_series import TimeSeries
from app.metrics.shared_counters import SharedCounters
from bidder_core.decision.log_rows import TARGETED
from bidder_core.jit.decorators import Array
from bidder_core.reasons import MEANINGS, Reason
from bidder_core.sliced_work import Work

LONGEST_SECONDS = 300

_COLUMNS = (*(reason.label for reason in Reason), *TARGETED, "wins")
"""The columns of the worker's own funnel counts, and then the wins."""
_WINS = len(_COLUMNS) - 1
_TOPIC = f"funnel-{zlib.crc32(' '.join(_COLUMNS).encode()):x}"
"""The name includes a checksum, so that a version with other rules does not read these samples."""
_REQUESTS = SHARDS
"""The shard for what all line items have in common."""
_COUNT = np.dtype([("id", "<i8"), ("column", "<u2"), ("count", "<f4")])
_EARLY_OR_LATE = Reason.NO_CREATIVE_FITS, Reason.TOO_LATE
"""These reasons can end a request before any line item is looked at, or after."""
_NOT_WON = "the exchange took a higher bid, or its billing notice has not come yet"


class _Step(NamedTuple):
    """One rule of a funnel, and the requests that it stopped."""

    stage: str
    rule: str
    meaning: str
    lost: float


def _lost_early(counts: dict[str, float], reached: float) -> dict[str, float]:
    """Return the requests that ended before line items were looked at, by reason."""
    no_bids = under("no_bid", counts)
    lost = {
        reason.label: no_bids.get(reason.label, 0) for reason in list(Reason)[: Reason.TARGETING]
    }
    unexplained = (
        counts.get("outcome.bid", 0) + sum(no_bids.values()) - sum(lost.values()) - reached
    )
    for reason in reversed(_EARLY_OR_LATE):
        lost[reason.label] = min(max(round(unexplained), 0), no_bids.get(reason.label, 0))
        unexplained -= lost[reason.label]
    return {label: count for label, count in lost.items() if count}


class FunnelRecorder:
    """Stores one worker's funnel counts for every line item."""

    def __init__(self, counters: SharedCounters) -> None:
        self._counters, self._recorded_at = CounterSums(counters), 0.0
        self._totals: dict[str, float] = {}
        self._by_line_item = {"bids": np.zeros(0), "wins": np.zeros(0)}
        self._funnels = np.zeros((0, _WINS))

    def _growth_of(self, name: str, table: LineItemTable) -> Array:
        """Return how much a counter has grown since the last call, in the catalog's order."""
        ids, counts = self._counters.by_line_item(name)
        before, self._by_line_item[name] = self._by_line_item[name], counts
        return table.spread(ids, counts - np.pad(before, (0, len(counts) - len(before))))

    def record(
        self, time_series: TimeSeries, table: LineItemTable, funnels: Array, now: float
    ) -> Work[None]:
        """Store what was counted since the last call. `funnels` are the worker's running counts."""
        totals, order = self._counters.totals(), table.by_shard
        requests, self._totals = growth(self._totals, totals), totals
        start, self._recorded_at = self._recorded_at, now
        if start and not requests:
            return
        yield
        before, self._funnels = self._funnels, funnels.copy()
        grown = self._funnels.copy()
        grown[: len(before)] -= before
        yield
        matrix = np.zeros((len(order), len(_COLUMNS)), np.float32)
        matrix[:, :_WINS] = grown[table.rows[order]]
        reached = float(matrix[:, : len(Reason)].sum(axis=1).max(initial=0))
        yield
        matrix[:, Reason.BID] = self._growth_of("bids", table)[order]  # These two are not sampled.
        matrix[:, _WINS] = self._growth_of("wins", table)[order]
        if not start:  # The shared counters may hold a dead worker's counts.
            return

        yield
        positions, columns = np.divmod(np.flatnonzero(matrix != 0), len(_COLUMNS))
        counts = np.zeros(len(positions), _COUNT)
        counts["id"], counts["column"] = table.ids[order][positions], columns
        counts["count"] = matrix[positions, columns]
        yield
        common = {"start": start, "reached": reached, "lost": _lost_early(requests, reached)}
        shards = shards_of(counts) | {_REQUESTS: orjson.dumps(common)}
        yield from time_series.add(_TOPIC, now, LONGEST_SECONDS, shards)


def read_funnel(time_series: TimeSeries, line_item_id: int, now: float, seconds: int) -> Funnel:
    """Return a line item's funnel over the last `seconds`, summed over the workers."""
    counts, times = np.zeros(len(_COLUMNS)), set()
    for at, data in time_series.since(_TOPIC, line_item_id % SHARDS, now - seconds):
        shard = np.frombuffer(data, _COUNT)
        is_own = shard["id"] == line_item_id
        if is_own.any():
            counts[shard["column"][is_own]] += shard["count"][is_own]
            times.add(at)
    early: Counter[str] = Counter()
    start = now
    for at, data in time_series.since(_TOPIC, _REQUESTS, now - seconds):
        common = orjson.loads(data)
        if at in times or not common["reached"]:  # Else the line item did not exist yet.
            early.update(common["lost"])
            start = min(start, common["start"])
    return _funnel(early, counts.round().tolist(), now - start)


class BidActivity(NamedTuple):
    """When each line item last bid, in the catalog's order, among the recent requests."""

    bids: Array
    quiet_since: Array
    """The time of its last bid or, with no bid, the time from which it has been recorded."""
    requests_before: Array
    requests_since: Array
    last_request_at: float
    """Minus infinity if there was none."""
    requests: float


def read_bid_activity(time_series: TimeSeries, table: LineItemTable, now: float) -> BidActivity:
    """Return every line item's bidding over the last LONGEST_SECONDS, summed over the workers."""
    start, size = now - LONGEST_SECONDS, len(table.ids)
    bids, first_seen, last_bid = np.zeros(size), np.full(size, np.inf), np.full(size, -np.inf)
    for shard in np.unique(table.ids % SHARDS).tolist():
        samples = time_series.since(_TOPIC, shard, start)
        counts = np.frombuffer(b"".join(sample.data for sample in samples), _COUNT)
        lengths = np.array([len(sample.data) // _COUNT.itemsize for sample in samples], int)
        times = np.repeat([sample.at for sample in samples], lengths)
        positions, is_served = table.find(counts["id"])
        np.minimum.at(first_seen, positions[is_served], times[is_served])
        is_bid = is_served & (counts["column"] == Reason.BID)
        np.maximum.at(last_bid, positions[is_bid], times[is_bid])
        np.add.at(bids, positions[is_bid], counts["count"][is_bid].astype(float))

    ends, requests = [], [0.0]
    for at, data in time_series.since(_TOPIC, _REQUESTS, start):
        common = orjson.loads(data)
        if count := common["reached"] + sum(common["lost"].values()):
            ends.append(at)
            requests.append(requests[-1] + count)
    quiet_since = np.where(bids > 0, last_bid, np.minimum(first_seen, now))
    before = np.array(requests)[np.searchsorted(ends, quiet_since, "right")]
    last_request_at = max(ends, default=-np.inf)
    return BidActivity(
        bids, quiet_since, before, requests[-1] - before, last_request_at, requests[-1]
    )


def _funnel(early: Counter[str], counts: list[float], seconds: float) -> Funnel:
    """Put the losses in the order of the rules, each with the requests that got past it."""
    bids, wins = counts[Reason.BID], counts[_WINS]
    targeted = zip(TARGETED, counts[len(Reason) : _WINS], strict=True)
    later = list(Reason)[Reason.TARGETING + 1 : Reason.BID]
    steps = [
        *(_Step("request", r.label, MEANINGS[r], early[r.label]) for r in Reason),
        *(_Step("targeting", name, f"its {name} rule does not match", n) for name, n in targeted),
        *(_Step("line_item", r.label, MEANINGS[r], counts[r]) for r in later),
    ]
    left = requests = bids + sum(step.lost for step in steps)
    losses = []
    for step in (*steps, _Step("exchange", "not_won", _NOT_WON, bids - wins)):
        if step.lost > 0:
            left -= step.lost
            losses.append(Loss.model_validate(step._asdict() | {"left": left}))
    return Funnel(
        seconds=round(seconds, 1), requests=requests, losses=losses, bids=int(bids), wins=int(wins)
    )
