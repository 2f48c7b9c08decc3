"""What a worker hands to its log writer. Rows stay as the kernel wrote them, in numbers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.openrtb.protobuf_fields import Schema

Array = NDArray[Any]


class LogDictionary(NamedTuple):
    """What the numbers of one catalog stand for."""

    catalog_version: str
    bid_prefix: str
    exchanges: dict[int, str]
    """Each exchange's id, by its checksum."""
    line_item_ids: Array
    advertiser_ids: Array
    insertion_order_ids: Array
    """Below 0 for a line item that has no insertion order."""
    value_slots: list[int]
    """For each line item, the model slot that holds the value of its goal's event, or -1."""
    model_ids: Array
    """The model's id for each line item and model slot, or -1 for none."""
    creative_ids: Array
    media_types: list[str]
    creative_sizes: list[str]
    tracks_views: Array
    tracks_clicks: Array
    leaf_names: Array
    segment_ids: Array
    """Each segment's id, by its index in the feature vector."""
    targeting_digests: Array
    user_key: bytes
    """The key of the users' hashes."""
    protobuf_schema: Schema
    """That of a request, with every dialect's extensions."""


class SampledRequest(NamedTuple):
    """A request as it came, with the engine's verdict on its user. It is never stored like this."""

    now: float
    exchange: str
    weight: float
    """The requests that it stands for."""
    body: bytes
    is_protobuf: bool
    bid_serials: list[int]
    bid_impressions: list[int]
    """For each of its bids, the place of the impression in the request."""
    user: int
    """A keyed hash; 0 if the user is unknown or may not be tracked."""
    may_track: bool
    may_locate: bool


class Rows(NamedTuple):
    sales: Array
    candidates: Array


class Batch(NamedTuple):
    now: float
    log_dictionary: LogDictionary | None
    """Given when it changes."""
    bids: Rows
    texts: Array
    """The UTF-8 that the bids' `text_start` and `text_lengths` point into."""
    days: Array
    """The budget's day of each bid."""
    available: Rows
    events: Array
    """EVENT_ROW records."""
    traffic: Sequence[SampledRequest] = ()

    def copied(self) -> "Batch":
        """Return a copy that owns its rows, which are views that the next decision overwrites."""
        bids, available = (Rows(*map(np.copy, rows)) for rows in (self.bids, self.available))
        return self._replace(bids=bids, texts=self.texts.copy(), available=available)

    def counts(self) -> tuple[int, ...]:
        """Return the number of rows for each table, in the order of `schema.TABLES`."""
        return len(self.bids.sales), len(self.events), len(self.available.sales), len(self.traffic)
