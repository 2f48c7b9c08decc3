"""Two nodes of two workers on one Valkey, as real processes."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import cycle

import psutil
import pytest

from app.ledger.audit import audit
from app.ledger.redis import RedisLedger
from tests.app.control.market import TERMS
from tests.app.ledger.entries import whole_journal
from tests.faults.exchange import Exchange
from tests.support.builders import banner, catalog, line_item
from tests.support.processes import eventually

THREADS = 8


@pytest.fixture
def fleet(serve, valkey):
    def start(document):
        ledger = valkey()
        return ledger, [serve(document, "--workers", 2, "--ledger", ledger.url) for _ in range(2)]

    return start


def five_advertisers():
    budget = {"budget": {"daily": 100_000}, "pacing": {"strategy": "asap"}}
    return catalog(
        *(line_item(n, advertiser_id=n, creatives=[n], **TERMS, **budget) for n in range(5)),
        advertisers=[{"id": n, "domain": f"brand-{n}.example"} for n in range(5)],
        creatives=[banner(n, advertiser_id=n) for n in range(5)],
    )


def send_notices(exchange, seed, count):
    """Out of order, and a fifth of them for the second time."""
    with exchange.line(seed) as line:
        while count:
            notices = []
            while len(notices) < min(count, 50) * 4 // 5:
                notices += map(line.award, line.auction(impressions=4))
            notices += line.random.sample(notices, len(notices) // 4)
            line.random.shuffle(notices)
            for notice in notices:
                line.send(notice)
            count -= len(notices)


def kill_a_worker(node):
    workers = psutil.Process(node.process.pid).children
    eventually(lambda: [w for w in workers() if w.status() != psutil.STATUS_ZOMBIE])[0].kill()


def restart(server):
    server.kill()
    server.start()


def test_every_acknowledged_notice_is_booked_once_whatever_is_killed(fleet, is_long):
    ledger, nodes = fleet(five_advertisers())
    exchange = Exchange(nodes)
    notices, kills = (100_000, 18) if is_long else (4000, 3)
    faults = cycle(
        (fault, target)
        for node in nodes
        for fault, target in ((kill_a_worker, node), (restart, ledger), (restart, node))
    )
    with ThreadPoolExecutor(THREADS) as pool:
        senders = [
            pool.submit(send_notices, exchange, n, notices // THREADS) for n in range(THREADS)
        ]
        for kill in range(kills):
            due = notices * (kill + 0.5) / (kills + 2)
            eventually(
                lambda due=due: exchange.acknowledged >= due or any(s.done() for s in senders), 180
            )
            assert exchange.acknowledged < notices
            fault, target = next(faults)
            fault(target)
        for sender in senders:
            sender.result()

    with closing(RedisLedger(ledger.url)) as books:
        events, result = whole_journal(books, limit=1000)[0], audit(books)
    booked = [(e.bid_id, (e.line_item_id, e.media_cost_nanos, e.revenue_nanos)) for e in events]
    print(
        f"\n{exchange.acknowledged:,} notices, {len(booked):,} booked,"
        f" {kills} kills, {exchange.retries:,} retries"
    )
    assert (exchange.acknowledged, len(booked)) == (notices, notices * 4 // 5)
    assert sorted(booked) == sorted(exchange.charges.items())
    assert (result.totals.revenue_nanos, result.differences) == (exchange.revenue_nanos, [])
    assert (
        sum(nodes[n % 2].delivery(n)["revenue_nanos"] for n in range(5)) == exchange.revenue_nanos
    )
    assert exchange.retries


def test_a_jump_in_wins_and_traffic_never_passes_the_budget(fleet, is_long):
    budget = 100 if is_long else 3
    item = line_item(**TERMS, budget={"lifetime": budget}, pacing={"strategy": "asap"})
    _, nodes = fleet(catalog(item, exchanges=[{"id": "default", "hold_seconds": 3}]))
    exchange = Exchange(nodes)

    def play(seed, win_rate, is_over):
        with exchange.line(seed) as line:
            while not is_over():
                for bid in line.auction():
                    if line.random.random() < win_rate:
                        line.send(line.award(bid))

    calm_ends = time.monotonic() + 2
    play(0, 0.02, lambda: time.monotonic() > calm_ends)
    deadline = time.monotonic() + 180
    spent_at = []

    def is_over():
        """Once 99% is spent, the flood goes on for long enough to spend any more that it could."""
        if not spent_at and exchange.revenue_nanos >= 0.99 * budget * 10**9:
            spent_at.append(time.monotonic())
        return time.monotonic() > (spent_at[0] + 5 if spent_at else deadline)

    with ThreadPoolExecutor(10) as pool:
        list(pool.map(lambda seed: play(seed, 1, is_over), range(1, 11)))
    print(
        f"\nreal processes: {exchange.revenue_nanos / budget / 10**9:.4%} of"
        f" the budget, {len(exchange.charges):,} wins"
    )
    assert 0.99 * budget * 10**9 <= exchange.revenue_nanos <= budget * 10**9
    assert nodes[0].delivery()["revenue_nanos"] == exchange.revenue_nanos
