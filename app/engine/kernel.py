"""The bridge to the compiled decision: packs an impression in, and reads the winners out."""

import struct
from functools import lru_cache
from typing import Any

from app.catalog.compiler import CompiledCatalog
from app.engine.blocks import Facts
from app.engine.state import LiveState
from app.ledger.records import ADVERTISER, LINE_ITEM, Account
from bidder_core import records
from bidder_core.context import Context, new_scratch
from bidder_core.decision import decide
from bidder_core.jit import box, fields

_FACT_FIELDS, _OFFER_FIELDS = len(fields(records.FACT)), len(fields(records.OFFER))


def _codes(dtype: Any) -> str:
    return "".join("d" if dtype[name].kind == "f" else "q" for name in dtype.names)


_pack_impression = struct.Struct(_codes(records.IMPRESSION)).pack_into


@lru_cache(maxsize=512)
def _packers(facts: int, offers: int) -> tuple[Any, Any]:
    formats = _codes(records.FACT) * facts, _codes(records.OFFER) * offers
    return struct.Struct(formats[0]).pack_into, struct.Struct(formats[1]).pack_into


class Kernel:
    """A compiled catalog, bound to a worker's live state."""

    def __init__(self, compiled: CompiledCatalog, state: LiveState, seed: int) -> None:
        tables, items = compiled.tables, compiled.line_items
        tables.line_items["account"] = [state.rows[Account(LINE_ITEM, i.id)] for i in items]
        tables.line_items["advertiser_account"] = [
            state.rows[Account(ADVERTISER, item.advertiser_id)] for item in items
        ]
        self.scratch = scratch = new_scratch(tables, seed)
        self.max_fact_numbers = _FACT_FIELDS * len(scratch.facts)
        self._context = box(Context(tables, state.accounts, state.pacers, state.frequency, scratch))
        self._impression, self._facts, self._offers = (
            array.view("u1").data for array in (scratch.impression, scratch.facts, scratch.offers)
        )

    def decide(
        self, facts: Facts, offers: list[float], impression: tuple[float, ...]
    ) -> tuple[int, int, int, bool]:
        """See `decision.decide`. `impression` is a `records.IMPRESSION` without its counts."""
        counts = len(facts) // _FACT_FIELDS, len(offers) // _OFFER_FIELDS
        pack_facts, pack_offers = _packers(*counts)
        pack_facts(self._facts, 0, *facts)
        pack_offers(self._offers, 0, *offers)
        _pack_impression(self._impression, 0, *counts, *impression)
        return decide(self._context)
