"""Binds a compiled catalog to a worker's live state, which gives the context of every decision."""

from app.catalog.compiler import CompiledCatalog
from app.engine.worker_state import WorkerState
from app.ledger.records import ADVERTISER, LINE_ITEM, Account
from bidder_core.decision.context import Context, new_scratch
from bidder_core.decision.tick import tick
from bidder_core.jit.decorators import box


class DecisionCall:
    """Holds the boxed `Context` that `decide` and `tick` take."""

    def __init__(self, compiled: CompiledCatalog, state: WorkerState, seed: int) -> None:
        self._tables, self._state, items = compiled.tables, state, compiled.line_items
        self._tables.line_items["account"] = [state.rows[Account(LINE_ITEM, i.id)] for i in items]
        self._tables.line_items["advertiser_account"] = [
            state.rows[Account(ADVERTISER, item.advertiser_id)] for item in items
        ]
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

    def tick(self, now: float, seconds: float) -> None:
        """Pace every line item. A new catalog needs one tick before it can bid."""
        tick(self.context, now, seconds)
