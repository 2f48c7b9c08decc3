import pytest

from app.ledger.sqlite import SqliteLedger
from tests.bidder_core.pacing.market import TICK
from tests.support.rig import Clock


@pytest.fixture
def worker(rig, tmp_path):
    """`worker(catalog)` is one more worker on the same ledger and clock, with a slow tick."""
    clock = Clock()

    def start(catalog, *, is_shared=False, tick=TICK):
        ledger = SqliteLedger(tmp_path / "ledger.sqlite" if is_shared else None, is_durable=False)
        started = rig(catalog, ledger=ledger, clock=clock, virtual_tick_seconds=tick)
        started.bidder.state.learner.is_on = False  # No bid here uses it, and it triples the time.
        return started

    start.clock = clock
    return start
