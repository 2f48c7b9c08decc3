"""An insertion order's budget under late bills. `make bench-orders` has more virtual runs."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime

import pytest

from app.ledger.audit import audit
from app.ledger.connect import open_ledger
from app.ledger.redis import RedisLedger
from loadtest import order_bench as bench
from loadtest.exposure_bench import BY_MEDIUM, LATE_300, Case
from tests.app.catalog_service.helpers import api
from tests.app.control.market import TERMS
from tests.faults.exchange import Exchange
from tests.support.builders import catalog, line_item, order
from tests.support.processes import eventually

ASAP = {"pacing": {"strategy": "asap"}}
SENDERS = 8


@pytest.mark.parametrize("back_end", ["sqlite", "valkey"])
def test_an_order_holds_and_is_spent_on_four_workers(valkey, back_end):
    url = valkey().url if back_end == "valkey" else None
    case = Case(LATE_300, tick_seconds=30.0)
    spent = bench.spend(case, bench.THREE, seed=1, open_ledger=url and (lambda: RedisLedger(url)))
    assert 0.97 <= spent.shared <= 1.01


def test_two_paced_flights_are_each_delivered_when_bills_come_by_medium(is_long):
    if not is_long:
        pytest.skip("with --long")
    *middles, first, second = bench.pace_two_flights(Case(BY_MEDIUM), bench.THREE, seed=1)
    assert middles == pytest.approx([0.5, 0.5], abs=0.1)
    assert 0.97 <= min(first, second) <= max(first, second) <= 1.01


@pytest.mark.parametrize("back_end", ["sqlite", "valkey"])
def test_real_servers_keep_each_flight_when_no_bill_comes_until_both_are_over(
    serve, valkey, is_long, back_end
):
    """Four workers hear of each win at once. The first flight is cut short through the API."""
    if back_end == "sqlite" and not is_long:
        pytest.skip("with --long")
    budget, own_budget = 2, 0.3
    items = [line_item(n, **TERMS, **ASAP, insertion_order_id=50) for n in (7, 8, 9)]
    items[0] |= {"budget": {"lifetime": own_budget}}
    first = {"start": "2020-01-01", "end": "2090-01-01", "lifetime": budget}
    document = catalog(
        *items,
        insertion_orders=[order(flights=[first], **ASAP)],
        exchanges=[{"id": "default", "hold_seconds": 3}],
    )
    url = valkey().url if back_end == "valkey" else None
    flags = ("--workers", 2, "--ledger", url) if url else ("--workers", 4)
    nodes = [serve(document, *flags) for _ in range(2 if url else 1)]
    exchange, bills = Exchange(nodes), []

    def buy_until(total_nanos):
        """Once 97% is won, the flood goes on for long enough to spend any more that it could."""
        deadline, spent_at = time.monotonic() + 120, []

        def play(seed):
            with exchange.line(seed) as line:
                while time.monotonic() < (spent_at[0] + 5 if spent_at else deadline):
                    for bid in line.auction():
                        bills.append(line.award(bid))
                        query = bills[-1].partition("?")[2]
                        line.send(
                            f"/notice/{bid['nurl'].split('/notice/')[1].split('?')[0]}?{query}"
                        )
                    if not spent_at and exchange.revenue_nanos >= total_nanos:
                        spent_at.append(time.monotonic())
                    time.sleep(0.005)

        with ThreadPoolExecutor(4) as pool:
            list(pool.map(play, range(4)))
        return exchange.revenue_nanos

    def send_bills(sender):
        with exchange.line(sender) as line:
            for bill in bills[sender::SENDERS]:
                line.send(bill)

    least_nanos = 0.97 * budget * 10**9
    in_first = buy_until(least_nanos)
    with api(nodes[0].url) as admin:
        cut = datetime.fromtimestamp(time.time() + 4, UTC).isoformat()
        flights = [first | {"end": cut}, first | {"start": cut}]
        admin.patch("/insertion-orders/50", json={"flights": flights}).raise_for_status()
        eventually(lambda: datetime.now(UTC).isoformat() > cut)
        owed = [in_first, buy_until(in_first + least_nanos) - in_first]
        with ThreadPoolExecutor(SENDERS) as pool:
            list(pool.map(send_bills, range(SENDERS)))
        delivery = admin.get("/insertion-orders/50/delivery").json()
    print(f"\n{back_end}: {[f'{n / budget / 10**9:.2%}' for n in owed]}, {len(bills):,} wins")
    assert [flight["revenue_nanos"] for flight in delivery["flights"]] == owed
    assert all(least_nanos <= nanos <= budget * 10**9 for nanos in owed)
    assert 0 < nodes[-1].delivery(7)["revenue"] <= own_budget
    eventually(lambda: 0 < nodes[-1].metric("insertion_order_budget_left") <= 0.03 * budget)
    with closing(open_ledger(url, nodes[0].data_dir)) as ledger:
        assert audit(ledger).differences == []
