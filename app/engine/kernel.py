"""The bridge to the compiled decision: packs an impression in, and reads the winners out."""

import struct
from functools import lru_cache
from typing import Any

from app.catalog.compiler import CompiledCatalog
from app.engine.packing import Facts
from app.engine.worker_state import WorkerState
from app.ledger.records import ADVERTISER, LINE_ITEM, Account
from bidder_core.decision import records, tick
from bidder_core.decision.context import Context, new_scratch
from bidder_core.decision.decide import decide
from bidder_core.jit.decorators import box, fields

_OFFER_FIELDS = len(fields(records.OFFER))
_FACT_BYTES, _HOLD_BYTES = records.FEATURE_VALUE.itemsize, records.HOLD.itemsize


def _codes(dtype: Any) -> str:
    kinds = (dtype[name] for name in dtype.names)
    return "".join({"f": "d", "i": "q"}.get(kind.kind, f"{kind.itemsize}s") for kind in kinds)


_pack_impression = struct.Struct(_codes(records.IMPRESSION)).pack_into
_WINNER = struct.Struct(f"{_codes(records.WINNER)[: -records.HOLD_FIELDS]}{_HOLD_BYTES}s")


@lru_cache(maxsize=64)
def _offer_packer(count: int) -> Any:
    return struct.Struct(_codes(records.OFFER) * count).pack_into


class Kernel:
    """A compiled catalog, bound to a worker's live state."""

    def __init__(self, compiled: CompiledCatalog, state: WorkerState, seed: int) -> None:
        self._tables, self._state, items = compiled.tables, state, compiled.line_items
        self._tables.line_items["account"] = [state.rows[Account(LINE_ITEM, i.id)] for i in items]
        self._tables.line_items["advertiser_account"] = [
            state.rows[Account(ADVERTISER, item.advertiser_id)] for item in items
        ]
        self.line_item_ids = [item.id for item in items]
        self.scratch = scratch = new_scratch(self._tables, seed)
        self.max_fact_bytes = scratch.feature_values.nbytes
        self._impression, self._facts, self._offers, self._winners = (
            array.view("u1").data
            for array in (
                scratch.impression,
                scratch.feature_values,
                scratch.offers,
                scratch.winners,
            )
        )
        self.bind()

    def bind(self) -> None:
        """Call it again whenever the live state has replaced its arrays."""
        shared = {name: getattr(self._state, name) for name in Context._fields[1:-1]}
        self.context = box(Context(self._tables, **shared, scratch=self.scratch))

    def tick(self, now: float, seconds: float) -> None:
        tick.tick(self.context, now, seconds)

    def decide(
        self, feature_values: Facts, offers: list[float], impression: tuple[float, ...]
    ) -> tuple[int, int, int, bool]:
        """See `decision.decide`. `impression` is a `records.IMPRESSION` without its counts."""
        offer_count = len(offers) // _OFFER_FIELDS
        self._facts[: len(feature_values)] = feature_values
        _offer_packer(offer_count)(self._offers, 0, *offers)
        _pack_impression(
            self._impression, 0, len(feature_values) // _FACT_BYTES, offer_count, *impression
        )
        return decide(self.context)

    def winner(self, at: int) -> tuple[Any, ...]:
        """A `records.WINNER`, with its HOLD as bytes."""
        return _WINNER.unpack_from(self._winners, at * _WINNER.size)
