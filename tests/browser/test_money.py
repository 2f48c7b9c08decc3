from playwright.sync_api import expect

from tests.browser.finding import button, card, tile
from tests.browser.world import MARKUP, call
from tests.support.builders import catalog, line_item, order, request
from tests.support.processes import eventually


def test_wins_that_are_not_billed_and_overspend_are_shown(serve, visit):
    item = line_item(cpm=50, budget={"daily": 1}, pacing={"strategy": "asap"})
    server = serve(catalog(item, exchanges=[{"id": "default", "hold_seconds": 1}]))
    bids = [server.bid(request()) for _ in range(20)]
    for bid in bids:
        server.notify(bid["nurl"], bid["price"])
    page = visit(server, "#/line-items/7")
    expect(page.get_by_text("Wins are not being billed: 20 are overdue")).to_be_visible()
    expect(page.get_by_text("Awaiting bills", exact=True)).to_be_visible()
    expect(tile(page, "May still be billed")).to_contain_text("$1.00$1.00 won, no bill yet")
    server.post(request())
    expect(card(page, "From requests to wins")).to_contain_text("not billed yet")
    assert server.delivery()["exposure"] == server.delivery()["unbilled_wins"] == 1

    for bid in bids:
        server.notify(bid["burl"], bid["price"])
    call(server, "/line-items/7", "PATCH", json={"budget": {"daily": 0.75}})
    expect(tile(page, "Overspent by")).to_contain_text("$0.25")
    expect(page.get_by_text("It is past its budget by $0.25.")).to_be_visible()
    expect(tile(page, "May still be billed")).to_contain_text("$0.00bills take")
    eventually(lambda: server.delivery()["overspend"] == 0.25)


def test_an_order_is_shown_and_the_current_flight_is_the_one_edited(serve, visit):
    flights = [{"start": "2020-01-01", "daily": 4}, {"end": "2020-01-01", "lifetime": 9}]
    shared = order(name=MARKUP, budget={"lifetime": 0.05}, pacing={"strategy": "asap"})
    item = line_item(cpm=50, insertion_order_id=50, flights=flights, pacing={"strategy": "asap"})
    server = serve(catalog(item, insertion_orders=[shared]))
    page = visit(server, "#/line-items/7")
    expect(page.get_by_text(f"Shoes · {MARKUP}")).to_be_visible()
    expect(tile(page, "Order's budget left")).to_contain_text("$0.05")
    button(page, "Change budget").click()
    page.get_by_label("Daily budget (USD)").fill("5")
    button(page, "Save").click()
    expect(tile(page, "Budget left")).to_contain_text("$5.00 a day, flight 1 of 2")
    saved = call(server, "/line-items/7")["flights"]
    assert (saved[0]["daily"], saved[1]["lifetime"]) == (5, 9)

    server.notify(server.bid(request())["burl"], 1)
    expect(page.locator(".badges")).to_contain_text("spent", ignore_case=True)
    call(server, "/insertion-orders/50/pause", "POST")
    expect(page.get_by_text("Its insertion order is paused.")).to_be_visible()
