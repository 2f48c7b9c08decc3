"""Reports, the history, bulk edits and the overview's alerts."""

import csv
import re

import pytest
from playwright.sync_api import expect

from tests.browser.accessibility import serious_findings
from tests.browser.finding import button, card, rows, tile
from tests.browser.world import CATALOG, MARKUP, READ_TOKEN, call, send_traffic
from tests.support.builders import catalog, line_item, order
from tests.support.server import Server

PHONE = {"width": 360, "height": 740}
NAMED_TOKEN = "a-named-token"


@pytest.fixture(scope="module")
def delivered(browser, tmp_path_factory):
    """A server of its own, since other tests add to the shared one's delivery."""
    document = CATALOG | {"insertion_orders": [order(name=MARKUP)]}
    first, *others = CATALOG["line_items"]
    document["line_items"] = [first | {"insertion_order_id": 50}, *others]
    env = {"BIDDER_READ_TOKEN": READ_TOKEN, "BIDDER_ADMIN_TOKENS": f"ad ops={NAMED_TOKEN}"}
    with Server(tmp_path_factory.mktemp("reports"), document, env=env) as running:
        send_traffic(running)
        yield running
        assert "Traceback" not in running.log


def dialog(page, name):
    return page.get_by_role("dialog", name=name)


def test_a_report_is_grouped_filtered_sorted_and_downloaded(delivered, visit):
    page = visit(delivered, "#/reports", token=READ_TOKEN)
    expect(rows(page)).to_have_count(2)
    expect(rows(page).first).to_contain_text(re.compile(r"Trail shoes Id 1.*40\.0%.*25\.00%"))
    expect(rows(page).last).to_contain_text(MARKUP)
    expect(tile(page, "Impressions")).to_contain_text("5")
    page.get_by_label("Figure to chart").select_option("Impressions")
    expect(page.get_by_role("img", name="Over time: Impressions 5")).to_be_visible()
    assert serious_findings(page) == []
    button(page, "Bids").press("Enter")
    button(page, "Bids").press("Enter")
    expect(rows(page).first).to_contain_text(MARKUP)

    page.get_by_label("Then by").select_option("Country")
    page.get_by_label("Advertiser", exact=True).select_option("Shoes")
    expect(rows(page)).to_have_text([re.compile("Trail shoes.*United States")])
    page.reload()
    expect(rows(page)).to_have_text([re.compile("Trail shoes.*United States")])
    page.get_by_label("Group by").select_option("Insertion order")
    with page.expect_download() as download:
        button(page, "Download CSV").click()
    (row,) = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    assert (row["insertion_order_name"][:10], row["country"], row["wins"]) == (
        MARKUP[:10],
        "US",
        "4",
    )

    page.get_by_label("To", exact=True).fill("2001-01-01")
    expect(page.get_by_text("The first day is after the last.")).to_be_visible()
    page.get_by_label("From", exact=True).fill("2001-01-01")
    expect(page.get_by_text("Nothing was bid on or billed in these days.")).to_be_visible()


def test_the_list_shows_names_and_filters_by_them(delivered, visit):
    page = visit(delivered, "#/line-items?insertion_order_id=50", token=READ_TOKEN)
    expect(rows(page)).to_have_count(1)
    expect(rows(page)).to_contain_text(f"Shoes · {MARKUP} · Id 1")
    expect(page.get_by_role("checkbox")).to_have_count(0)
    page.get_by_label("Advertiser").select_option(MARKUP)
    expect(rows(page)).to_have_text([re.compile("Id 3")])


def test_an_overspend_is_flagged_with_its_author_and_undone(delivered, visit):
    page = visit(delivered, "#/line-items", token=NAMED_TOKEN)
    page.get_by_label("Select Trail shoes").press("Space")
    button(page, "Change budgets").press("Enter")
    page.get_by_label("Amount (USD)").fill("0.1")
    assert serious_findings(page) == []
    page.keyboard.press("Enter")
    expect(page.get_by_text("Changed the budgets of 1 line item.")).to_be_visible()
    call(delivered, "/line-items/1", "PATCH", json={"max_bid": 90})
    page.get_by_role("link", name="Overview").click()
    expect(card(page, "Needs attention")).to_contain_text("Trail shoes is 0.10 USD over its budget")
    expect(card(page, "Needs attention")).to_contain_text("from 100 to 0.1 in version 2 by ad ops")

    page.get_by_role("link", name="History").click()
    entry = page.get_by_role("listitem").filter(has_text="· Version 2")
    expect(entry).to_contain_text(re.compile("ad ops.*Trail shoes.*Daily budget100 → 0.1"))
    button(page, "Undo version 2").press("Enter")
    expect(dialog(page, "Undo version 2?")).to_contain_text("0.1 → 100")
    assert serious_findings(page) == []
    button(dialog(page, "Undo version 2?"), "Undo").press("Enter")
    button(page, "Yes, allow it").press("Enter")
    expect(page.get_by_text("Version 2 is undone.")).to_be_visible()
    expect(entry).to_contain_text("Undone in version 4")
    item = call(delivered, "/line-items/1")
    assert (item["budget"], item["max_bid"]) == ({"daily": 100}, 90)

    call(delivered, "/line-items/1", "PATCH", json={"max_bid": 80})
    button(page, "Undo version 3").click()
    expect(page.get_by_text("changed again in version 5 by admin")).to_be_visible()
    page = visit(delivered, "#/history?object=line_items/3", token=READ_TOKEN)
    expect(page.locator("summary")).to_have_text(f"Added line item 3 {MARKUP}")
    expect(page.get_by_role("button", name="Undo")).to_have_count(0)


def test_bulk_edits_reach_past_the_page_and_ask_before_a_tenfold_raise(serve, visit):
    flights = [{"start": "2001-01-01", "end": "2001-02-01", "lifetime": 5}]
    flights.append({"start": "2001-02-01", "end": "2099-01-01", "daily": 10})
    items = [line_item(n, budget={"daily": 10}) for n in range(2, 61)]
    server = serve(catalog(line_item(1, flights=flights), *items))
    page = visit(server, "#/line-items")
    page.get_by_label("Select this page").check()
    button(page, "Select all 60").click()
    expect(page.get_by_text("60 selected")).to_be_visible()
    assert serious_findings(page) == []
    button(page, "Change budgets").click()
    page.get_by_label("Change", exact=True).select_option("raise")
    page.get_by_label("Percentage", exact=True).fill("900")
    button(page, "Save").click()
    button(dialog(page, "Allow much more spend?"), "Cancel").click()
    expect(page.get_by_text("Nothing was saved.")).to_be_visible()
    page.get_by_label("Percentage", exact=True).fill("50")
    call(server, "/line-items/2", "PATCH", json={"budget": {"daily": 20}})
    button(page, "Save").click()
    expect(page.get_by_text("Line item 2: 20 → 30")).to_be_visible()
    button(page, "Save").click()
    expect(page.get_by_text("Changed the budgets of 60 line items.")).to_be_visible()
    first, second, *_, last = call(server, "/line-items")["items"]
    assert [flight.get("daily") for flight in first["flights"]] == [None, 15]
    assert (second["budget"], last["budget"]) == ({"daily": 30}, {"daily": 15})

    for number in (3, 4):
        page.get_by_label(f"Select Line item {number}", exact=True).check()
    button(page, "Pause").click()
    button(dialog(page, "Pause 2 line items?"), "Pause").click()
    expect(button(page, "Paused 2")).to_be_visible()
    assert call(server, "/catalog")["version"] == 4


@pytest.mark.parametrize("place", ["", "line-items", "reports?then=country", "history"])
def test_the_pages_fit_a_phone_and_are_accessible(delivered, visit, place):
    page = visit(delivered, f"#/{place}", size=PHONE)
    expect(page.get_by_text("Trail shoes").first).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    assert serious_findings(page) == []
