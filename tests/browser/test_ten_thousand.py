import re

from playwright.sync_api import expect

from tests.browser.finding import button, card, rows
from tests.support.builders import catalog, line_item


def test_only_a_page_of_a_large_catalog_reaches_the_browser(serve, visit):
    items = (line_item(n, name=f"Campaign {n:05} west", paused=n % 10 == 0) for n in range(10_000))
    page, sizes = visit(serve(catalog(*items))), []
    expect(card(page, "Traffic")).to_contain_text("No requests in this time.")
    expect(card(page, "Where the money went")).to_contain_text("Nothing has been spent today.")
    page.on("response", lambda response: sizes.append(int(response.headers["content-length"])))
    page.get_by_role("link", name="All 10,000 line items").click()
    expect(rows(page)).to_have_count(50)
    button(page, "Next").click()
    expect(page.get_by_text(re.compile("^51.100 of 10,000$"))).to_be_visible()
    expect(rows(page).first).to_contain_text("Campaign 00050")
    button(page, "Previous").click()
    expect(rows(page).first).to_contain_text("Campaign 00000")
    page.get_by_label("Sort").select_option("By id")
    button(page, "Paused 1,000").click()
    page.get_by_role("searchbox").fill("west 0999")
    expect(rows(page)).to_have_text([re.compile("^Campaign 09990")])
    page.get_by_role("link", name="Campaign 09990").click()
    expect(button(page, "Resume")).to_be_visible()
    expect(card(page, "From requests to wins")).to_contain_text("No requests have come")
    page.get_by_role("link", name="Explain", exact=True).click()
    button(page, "Try an example").click()
    expect(page.get_by_text("10,000 line items: 1 bid")).to_be_visible()
    button(page, "Next").click()
    expect(page.get_by_text(re.compile("^26.50 of 10,000$"))).to_be_visible()
    assert max(sizes) < 50_000
