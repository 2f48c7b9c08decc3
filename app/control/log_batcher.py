"""Collects what a worker has to log, and hands it over in batches."""

import math
from collections.abc import Callable

import numpy as np

from app.catalog.compiler import is_numbered_segment
from app.common.record_packing import struct_of
from app.engine.bidder import Bidder
from app.engine.dialects.table import REQUEST_SCHEMA
from app.ledger.records import Event, Kind
from app.logs import schema
from app.logs.batches import Batch, LogDictionary, Rows
from app.logs.event_rows import EVENT_KINDS, EVENT_ROW
from app.metrics import definitions
from app.metrics.shared_counters import Recorder
from bidder_core.decision.goals import GOALS_BY_NAME
from bidder_core.decision.log_buffer import LogTable
from bidder_core.jit.decorators import NONE
from bidder_core.learning.impression_features import Prediction
from bidder_core.models.tables import ModelSlot
from bidder_core.units import DAY_SECONDS, MICROS, MILLIS

ROWS_A_DAY = 12_000
"""The available impressions that are sampled for each line item. A forecast needs 9,604."""
LEAST_ROWS_A_SECOND = 20
"""The least rate for all line items together, so that a small catalog has enough rows sooner."""
_MOST_EVENT_BYTES = 100_000 * EVENT_ROW.itemsize
_EVENT_KIND_NUMBERS = {kind: EVENT_KINDS.index(kind.name.lower()) for kind in Kind}
_pack_event = struct_of(EVENT_ROW).pack

Sink = Callable[[Batch], bool]
"""Takes a batch, or returns False if it has no room for it."""
_VALUE_SLOTS = {
    name: ModelSlot[goal.value_slot.upper()].value if goal.value_slot else -1
    for name, goal in GOALS_BY_NAME.items()
}


def log_dictionary_of(bidder: Bidder) -> LogDictionary:
    """Return what the numbers in the rows of the served catalog stand for."""
    catalog, compiled = bidder.catalog, bidder.catalog.compiled
    items = compiled.line_items
    model_ids = np.full((len(items), len(schema.SLOTS)), NONE)
    for row, item in enumerate(items):
        for slot, model_id in item.models.items():
            model_ids[row, schema.SLOTS.index(slot)] = model_id
    sizes = (
        (getattr(ad.creative_format, "w", 0), getattr(ad.creative_format, "h", 0))
        for ad in catalog.ads
    )
    tracked = compiled.tables.ads["tracked"]
    return LogDictionary(
        catalog_version=catalog.version,
        bid_prefix=bidder.state.bid_prefix,
        exchanges={endpoint.checksum: name for name, endpoint in bidder.endpoints.items()},
        line_item_ids=np.array([item.id for item in items], np.int64),
        advertiser_ids=compiled.tables.line_items["advertiser_id"].copy(),
        insertion_order_ids=catalog.lookups.charges["insertion_order_id"].copy(),
        value_slots=[_VALUE_SLOTS[item.goal] for item in items],
        model_ids=model_ids,
        creative_ids=compiled.tables.ads["creative_id"].copy(),
        media_types=[ad.medium for ad in catalog.ads],
        creative_sizes=[f"{w}x{h}" if w and h else "" for w, h in sizes],
        tracks_views=tracked & (1 << Prediction.VIEWABILITY) != 0,
        tracks_clicks=tracked & (1 << Prediction.CLICK_IMP) != 0,
        leaf_names=compiled.leaf_names,
        segment_ids=np.array(
            [r.key if is_numbered_segment(r) else 0 for r in compiled.feature_index]
        ),
        targeting_digests=np.array([item.targeting_digest for item in items], np.int64),
        user_key=bidder.hash_user.key,
        protobuf_schema=REQUEST_SCHEMA,
    )


class LogBatcher:
    """Collects one worker's log rows and events. It keeps none until it is opened."""

    def __init__(self, bidder: Bidder, metrics: Recorder) -> None:
        self._bidder, self._state, self._metrics = bidder, bidder.state, metrics
        self._sink: Sink | None = None
        self._events = bytearray()
        self._has_sent_dictionary = False
        self._rows_at = -np.inf

    def open(self, sink: Sink) -> None:
        """Start to keep rows for this sink. Call it before the first catalog is installed."""
        self._sink = sink
        self._state.keep_log_rows()
        for table in schema.TABLES:
            self.count(table, 0, is_written=True)
            self.count(table, 0, is_written=False)

    def configure(self) -> None:
        """Take up a new catalog. The rows of the old one must have been flushed."""
        self._has_sent_dictionary = False
        line_items = max(len(self._bidder.catalog.compiled.line_items), 1)
        wanted = max(ROWS_A_DAY / DAY_SECONDS, LEAST_ROWS_A_SECOND / line_items)
        self._state.log_buffer.funnel_sample["available_rows_a_second"] = (
            wanted if self._sink else 0
        )

    def resend_dictionary(self) -> None:
        """Send the log dictionary again with the next batch, for a writer that is new."""
        self._has_sent_dictionary = False

    def count(self, table: str, rows: int, *, is_written: bool) -> None:
        """Count rows of a table as written or as dropped."""
        self._metrics.add(
            (definitions.LOG_ROWS, table, "written" if is_written else "dropped"), rows
        )

    def add_event(self, event: Event) -> None:
        """Keep an event that has been booked for the next batch."""
        if event.kind is Kind.WIN:  # Its notice was logged when it came.
            return
        self.add_event_rows(
            _pack_event(
                *(event.booked_at, _EVENT_KIND_NUMBERS[event.kind], event.bid_at),
                *(event.line_item_id, event.advertiser_id, event.creative_id, event.line_item_day),
                event.insertion_order_id,
                *(event.impression_micros / MICROS, event.media_cost_nanos, event.revenue_nanos),
                math.nan if event.price_cpm is None else event.price_cpm,
                math.nan if event.min_to_win_cpm is None else event.min_to_win_cpm,
                event.conversion_value_millis / MILLIS,
                event.conversion_name.encode(),
                bytes.fromhex(event.bid_id),
            )
        )

    def add_event_rows(self, rows: bytes | memoryview) -> None:
        """Keep EVENT_ROW records for the next batch, or count them as dropped if too many wait."""
        if self._sink is None:
            return
        if len(self._events) < _MOST_EVENT_BYTES:
            self._events += rows
        else:
            self.count(schema.EVENTS, len(rows) // EVENT_ROW.itemsize, is_written=False)

    def _take_rows(self, table: str, log_table: LogTable) -> Rows:
        """Empty a table of the log buffer, and return views that the next bid overwrites."""
        rows, dropped, _ = log_table.tally[0].item()
        log_table.tally[0] = 0
        self.count(table, dropped, is_written=False)
        return Rows(log_table.sales[:rows], log_table.candidates[:rows])

    def is_half_full(self) -> bool:
        """Return whether half of the log buffer's rows, or of its room for texts, is in use."""
        bids, available, _, texts = self._state.log_buffer
        used = bids.tally["rows"], available.tally["rows"], bids.tally["text_bytes"]
        rooms = len(bids.sales), len(available.sales), len(texts)
        return any(0 < room // 2 <= count[0] for count, room in zip(used, rooms, strict=True))

    def flush(self) -> None:
        """Give the sink all the rows since the last flush, or count them as dropped."""
        state, withdrawn = self._state, self._state.withdrawn
        state.withdrawn = []
        if self._sink is None:
            return
        texts = state.log_buffer.texts[: state.log_buffer.bids.tally["text_bytes"][0]]
        bids = self._take_rows(schema.BIDS, state.log_buffer.bids)
        if withdrawn:
            is_sent = ~np.isin(bids.sales["serial"], withdrawn)
            bids = Rows(bids.sales[is_sent], bids.candidates[is_sent])
        available = self._take_rows(schema.AVAILABLE, state.log_buffer.available)
        events, self._events = np.frombuffer(self._events, EVENT_ROW), bytearray()
        now = self._bidder.clock()
        traffic = state.traffic_sampler.hand_over(now)
        if len(bids.sales) or len(available.sales) or len(events) or traffic:
            self._rows_at = now
        elif now > self._rows_at + 3600:
            return  # Until then, empty batches tell the writer when to close its files.
        accounts = self._bidder.catalog.compiled.tables.line_items["account"]
        batch = Batch(
            now,
            None if self._has_sent_dictionary else log_dictionary_of(self._bidder),
            bids,
            texts,
            np.asarray(state.days)[accounts[bids.candidates["line_item"]]],
            available,
            events,
            traffic,
        )
        if self._sink(batch):
            self._has_sent_dictionary = True
        else:
            for table, rows in zip(schema.TABLES, batch.counts(), strict=True):
                self.count(table, rows, is_written=False)
