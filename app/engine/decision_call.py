"""Binds a compiled catalog to a worker's live state, which gives the context of every decision."""

import math

import numpy as np

from app.catalog.compiler import CompiledCatalog
from app.engine.worker_state import WorkerState
from app.ledger.records import ADVERTISER, INSERTION_ORDER, LINE_ITEM, Account
from bidder_core.decision.context import Context, new_scratch
from bidder_core.decision.tick import tick, tick_orders
from bidder_core.jit.decorators import NONE, box
from bidder_core.sliced_work import Work

_LINE_ITEMS_IN_A_STEP = 256


class DecisionCall:
    """Holds the boxed `Context` that `decide` and `tick` take."""

    def __init__(self, compiled: CompiledCatalog, state: WorkerState, seed: int) -> None:
        self._tables, self._state, items = compiled.tables, state, compiled.line_items
        self._tables.line_items["account"] = [state.rows[Account(LINE_ITEM, i.id)] for i in items]
        self._tables.line_items["advertiser_account"] = [
            state.rows[Account(ADVERTISER, item.advertiser_id)] for item in items
        ]
        order_rows = [
            NONE if order_id is None else state.rows[Account(INSERTION_ORDER, order_id)]
            for order_id in (item.insertion_order_id for item in items)
        ]
        self._tables.line_items["order_account"] = order_rows
        is_order = [account.owner == INSERTION_ORDER for account in state.rows]
        self._order_rows = np.flatnonzero(is_order)
        self.scratch = new_scratch(self._tables, seed)
        self.bind()

    def bind(self) -> None:
        """Box the state's present arrays. The state calls this whenever it has replaced one."""
        state = self._state
        context = Context(
            catalog=self._tables,
            accounts=state.accounts,
            pacers=state.pacers,
            plans=state.plans,
            traffic_stats=state.traffic_stats,
            frequency=state.frequency,
            prices=state.prices,
            tracked_bids=state.tracked_bids,
            lifts=state.lifts,
            cadences=state.cadences,
            funnels=state.funnels,
            log_buffer=state.log_buffer,
            scratch=self.scratch,
        )
        self.context = box(context)

    def tick(self, now: float, seconds: float) -> Work[None]:
        """Pace the orders and line items, in short steps. A new catalog bids after a whole tick."""
        tick_orders(self.context, self._order_rows, now, seconds)
        for start in range(0, max(len(self._tables.line_items), 1), _LINE_ITEMS_IN_A_STEP):
            if start:
                yield
            tick(self.context, start, start + _LINE_ITEMS_IN_A_STEP, now, seconds)

    def drop_bid_bounds(self) -> None:
        """Have every match valued, until a tick has worked its line item's bound out again."""
        self.scratch.bound_records["bounds"] = math.inf
