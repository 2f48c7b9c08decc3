"""Win, billing and loss notices. Amounts are in nano-units: a CPM of 1 is 1,000,000 of them."""

import itertools

import pytest

from tests.app.notices.helpers import links, lost
from tests.support.builders import catalog, line_item, request

KINDS = ("win", "billing", "loss", "impression", "view", "click")


def on_exchange(**keys):
    return catalog(exchanges=[{"id": "default", **keys}])


def booked(worker):
    totals = worker.totals()
    return totals.impression_micros / 10**6, totals.media_cost_nanos, totals.revenue_nanos


@pytest.mark.parametrize("bill_on", ["billing", "win", "pixel"])
def test_only_the_billing_event_books_and_once_in_any_order(rig, bill_on):
    worker = rig(on_exchange(bill_on=bill_on))
    prices = {"win": 1.1, "billing": 1.2, "pixel": 1.3, "loss": 1.4}
    names = [name for name in prices if name != "pixel" or bill_on == "pixel"]
    orders = list(itertools.permutations(names))
    for order in orders:
        bid = worker.bid(request())
        urls = {"win": bid["nurl"], "billing": bid["burl"], "loss": lost(bid, 102)}
        urls["pixel"] = links(bid).impression
        for billed in ("booked", "duplicate"):
            results = [worker.notify(urls[name], prices[name]) for name in order]
            assert results == [billed if name == bill_on else "noted" for name in order]
    cost, n = round(prices[bill_on] * 10**6), len(orders)
    assert booked(worker) == (n, n * cost, n * 2_000_000)
    assert worker.bidder.state.bids_in_flight == 0


def test_duplicates_that_come_together_book_once(rig):
    worker = rig(catalog())
    results = worker.notify_all([(worker.bid(request())["burl"], 1.5)] * 20)
    assert sorted(results) == ["booked"] + ["duplicate"] * 19
    assert booked(worker) == (1, 1_500_000, 2_000_000)


@pytest.mark.parametrize(
    ("price", "nanos"),
    [
        *(("1.234567", 1_234_567), ("0", 0), (".5", 500_000), ("1.", 1_000_000), ("1e-05", 10)),
        *(("0.0000015", 2), ("0.0000014", 1), ("%201.5%20", 1_500_000), ("2.000000", 2_000_000)),
        *((text, 2_000_000) for text in ("2.01", "1e99", "9" * 500)),
        *((text, 2_000_000) for text in ("", "${AUCTION_PRICE}", "%24%7BAUCTION_PRICE%7D")),
        *((text, 2_000_000) for text in ("-1", "NaN", "inf", "1,5", "1_0", "%D9%A1", "%00")),
    ],
)
def test_the_price_is_booked_exactly_and_is_the_bid_if_unknown_or_higher(rig, price, nanos):
    worker = rig(catalog())
    worker.win(request(), price)
    assert booked(worker) == (1, nanos, 2_000_000)


def test_audit_books_nothing_and_leaves_the_bid_billable(rig):
    worker = rig(catalog())
    bid = worker.bid(request())
    assert (worker.notify(bid["burl"], "AUDIT"), booked(worker)) == ("test", (0, 0, 0))
    assert worker.notify(bid["burl"], 1) == "booked"


def test_nothing_of_a_test_request_is_booked(rig):
    worker = rig(on_exchange(bill_on="pixel"))
    bid = worker.bid(request(test=1))
    assert set(worker.notify_all([(url, 1) for url in (bid["burl"], *links(bid))])) == {"test"}
    assert not any(worker.totals())


@pytest.mark.parametrize(
    ("code", "still_held"), [(102, 0), (1010, 0), ("", 0), ("${AUCTION_LOSS}", 0), ("x", 0), (0, 1)]
)
def test_any_loss_code_but_won_frees_the_hold(rig, code, still_held):
    worker = rig(catalog())
    assert worker.notify(lost(worker.bid(request()), code), "") == "noted"
    assert (worker.bidder.state.bids_in_flight, booked(worker)) == (still_held, (0, 0, 0))


def test_a_notice_depends_on_no_id_of_the_request(rig):
    worker = rig(catalog())
    for _ in range(2):
        worker.win(request({"id": "a#1&price=0"}, id="same ${AUCTION_PRICE}"), 1)
    assert booked(worker) == (2, 2_000_000, 4_000_000)


def test_a_token_with_any_character_changed_is_forged(rig):
    worker = rig(catalog())
    base, _, token = worker.bid(request())["burl"].partition("?")[0].rpartition("/")
    forgeries = [token[:-1], token + "A", token + "=", token[:-1] + "é", token.swapcase(), "x"]
    for at, character in enumerate(token):
        forgeries += [
            token[:at] + other + token[at + 1 :] for other in "AB-_" if other != character
        ]
    results = worker.notify_all([(f"{base}/{forged}?price=1", "") for forged in forgeries])
    assert (set(results), booked(worker)) == ({"forged"}, (0, 0, 0))


def test_a_token_works_on_its_own_route_only(rig):
    worker = rig(on_exchange(bill_on="pixel"))
    bid = worker.bid(request())
    urls = dict(zip(KINDS, (bid["nurl"], bid["burl"], bid["lurl"], *links(bid)), strict=True))
    for own, other in itertools.permutations(KINDS, 2):
        assert worker.notify(urls[own].replace(f"/{own}/", f"/{other}/"), 1) == "forged"
    assert (any(worker.totals()), worker.bidder.state.bids_in_flight) == (False, 1)


def test_a_token_of_another_ledger_is_forged(rig):
    assert rig(catalog()).notify(rig(catalog()).bid(request())["burl"], 1) == "forged"


@pytest.mark.parametrize(("keys", "hours"), [({}, 24), ({"notice_hours": 0.5}, 0.5)])
def test_a_token_expires_and_is_no_duplicate_before(rig, keys, hours):
    worker = rig(on_exchange(**keys))
    prompt, late, too_late = worker.win(request()), worker.bid(request()), worker.bid(request())
    worker.jump(hours * 3600)
    worker.run(worker.control.ledger.call(worker.ledger.prune, worker.clock(), worker.clock()))
    assert [worker.notify(bid["burl"], 2) for bid in (prompt, late)] == ["duplicate", "booked"]
    worker.jump(1)
    assert worker.notify(too_late["burl"], 2) == "expired"
    assert booked(worker) == (2, 4_000_000, 4_000_000)


def test_a_notice_is_booked_on_the_terms_of_its_bid(rig):
    revenue, fees = {"type": "cost_plus", "margin": 0.15}, {"cpm": 0.05, "share": 0.02}
    item = line_item(revenue=revenue, fees=fees, max_avg_cpm=5)
    worker = rig(catalog(item, exchange_rates={"EUR": 1.08}))
    bid = worker.bid(request(cur=["EUR"]))
    worker.reload(catalog(line_item(8)))
    assert worker.notify(bid["burl"], "1.25") == "booked"
    # 1.25 euros are 1.35, and 1.35 * 1.17 + 0.05 is 1.6295.
    assert booked(worker) == (1, 1_350_000, 1_629_500)


@pytest.mark.parametrize(
    ("won", "impressions"), [("${AUCTION_MULTIPLIER}", 30.3), ("99", 30.3), ("10.5", 10.5)]
)
def test_out_of_home_costs_the_price_times_the_quantity(rig, won, impressions):
    worker = rig(catalog(line_item(cpm=3)))
    bid = worker.bid(request({"qty": {"multiplier": 30.3}}))
    worker.notify(bid["burl"].replace("${AUCTION_MULTIPLIER}", won), "2.50")
    assert booked(worker) == (impressions, round(impressions * 2.5e6), round(impressions * 3e6))
