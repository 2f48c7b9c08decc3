"""Two nodes behind `config/haproxy.cfg`, and an exchange that sends each notice only once."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from urllib.parse import urlsplit

import httpx
import pytest

from tests.support.builders import bids_in, catalog, line_item, request
from tests.support.haproxy import HaProxy
from tests.support.processes import eventually
from tests.support.relay import Relay

pytestmark = pytest.mark.needs("haproxy -v")

BUDGET = 100
"""In impressions."""


class Fleet:
    def __init__(self, stack, folder, serve, ledger, hold_seconds):
        item = line_item(budget={"lifetime": BUDGET * 0.002}, pacing={"strategy": "asap"})
        document = catalog(item, exchanges=[{"id": "default", "hold_seconds": hold_seconds}])
        self.links = [stack.enter_context(Relay(ledger.port)) for _ in range(2)]
        self.nodes = [
            serve(document, "--ledger", f"redis://127.0.0.1:{k.port}") for k in self.links
        ]
        proxy = stack.enter_context(HaProxy(folder, *(node.port for node in self.nodes)))
        url = f"http://127.0.0.1:{proxy.port}"
        self.http = stack.enter_context(httpx.Client(base_url=url, timeout=30, trust_env=False))

    def auction(self):
        response = self.http.post("/bid", json=request())
        return bids_in(response.json()) if response.status_code == 200 else []

    def bill(self, bid):
        path = urlsplit(bid["burl"]).path
        return self.http.post(path, params={"price": 1}, content=b"{}").status_code


@pytest.fixture
def fleet(serve, valkey, tmp_path, is_long):
    with ExitStack() as stack:
        yield Fleet(stack, tmp_path, serve, valkey(), hold_seconds=15 if is_long else 5)


@pytest.mark.parametrize("fault", ["closed", "silent"])
def test_the_budget_holds_when_one_node_loses_its_link_to_the_ledger(fleet, fault, is_long):
    early = [bid for _ in range(10) for bid in fleet.auction()]
    fleet.links[0].fault = fault
    with ThreadPoolExecutor(BUDGET) as exchange:
        bills = [exchange.submit(fleet.bill, bid) for bid in early]
        # Long enough for holds to end, after which a notice that was not booked frees its budget.
        ends = time.monotonic() + (60 if is_long else 8)
        while time.monotonic() < ends:
            bills += [exchange.submit(fleet.bill, bid) for bid in fleet.auction()]
            time.sleep(0.03)
    print(f"\nwon {len(bills)} of {BUDGET} impressions")
    assert {bill.result() for bill in bills} == {204}
    assert len(early) < len(bills) <= BUDGET
    assert fleet.nodes[1].delivery()["impressions"] == len(bills)

    fleet.links[0].fault = None
    eventually(lambda: fleet.nodes[0].http.get("/readyz").status_code == 200)
    assert fleet.nodes[0].metric("notices_total", result="unavailable") > 0
    assert fleet.nodes[0].delivery()["impressions"] == len(bills)


def test_a_notice_is_kept_while_no_node_is_ready(fleet):
    (bid,) = eventually(fleet.auction)
    for link in fleet.links:
        link.fault = "closed"
    eventually(lambda: fleet.http.post("/bid", json=request()).status_code == 503)
    assert fleet.bill(bid) == 503
    for link in fleet.links:
        link.fault = None
    eventually(lambda: fleet.nodes[0].http.get("/readyz").status_code == 200)
    eventually(lambda: fleet.nodes[0].delivery()["impressions"] == 1)
