"""What a worker does when its own clock jumps: after a step that lasted, or at a restart."""

import pytest

from app.control.pruning import Pruner
from app.ledger.records import LINE_ITEM, Account
from tests.support.builders import catalog, line_item, request

HOUR, DAY = 3600, 86_400


def test_a_new_line_item_bids_after_the_clock_goes_back(rig):
    worker = rig(catalog(line_item(budget={"daily": 100})))
    worker.clock.now -= HOUR
    worker.wait(2)
    assert [worker.outcome(request()) for _ in range(3)] == ["bid"] * 3


def test_a_clock_that_goes_back_does_not_prolong_bidding_without_the_ledger(worker, valkey):
    ledger = valkey()
    first = worker(catalog(), ledger.url)
    ledger.kill()
    first.clock.now -= HOUR
    first.wait(6)
    assert first.outcome(request()) == "ledger_unavailable"


@pytest.mark.parametrize("days", [40, 500])
@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("is_redis", [False, True])
def test_a_clock_that_is_far_ahead_prunes_nothing(worker, valkey, days, restarts, is_redis):
    url = valkey().url if is_redis else None
    first = worker(catalog(), url)
    bid, pruner = first.win(request()), Pruner(first.control, 7)
    first.run(pruner.prune())

    first.jump(days * DAY)
    first.run((Pruner(first.control, 7) if restarts else pruner).prune())
    first.clock.now -= days * DAY
    first.tick()

    assert first.notify(bid["burl"], 1) == "duplicate"
    assert len(first.ledger.journal("", 10)[0]) == 1
    today = int(first.clock.now // DAY)
    assert first.ledger.totals(Account(LINE_ITEM, 7), today).impression_micros == 10**6


def test_what_is_old_is_pruned(rig):
    worker = rig(catalog())
    worker.win(request())
    worker.jump(8 * DAY)
    worker.run(Pruner(worker.control, 7).prune())
    assert worker.ledger.journal("", 10)[0] == []
    assert worker.totals().impression_micros == 10**6
