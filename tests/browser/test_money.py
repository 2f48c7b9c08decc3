from playwright.sync_api import expect

from tests.browser.finding import card, tile
from tests.browser.world import call
from tests.support.builders import catalog, line_item, request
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
