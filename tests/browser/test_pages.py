import json
import re

import pytest
from playwright.sync_api import expect

from tests.browser.finding import button, card, rows, tile
from tests.browser.world import AMERICAN, MARKUP, store_forecast

PHONE = {"width": 360, "height": 740}
# The ratio of WCAG 2, for each piece of text against the nearest background.
FAINT_TEXT = """() => {
  const channels = (colour) => colour.match(/[\\d.]+/g).map(Number);
  const linear = (c) => (c <= 10 ? c / 3294 : ((c / 255 + 0.055) / 1.055) ** 2.4);
  const light = ([r, g, b]) => 0.2126 * linear(r) + 0.7152 * linear(g) + 0.0722 * linear(b) + 0.05;
  const behind = (element) => {
    const colour = channels(getComputedStyle(element).backgroundColor);
    return colour[3] === 0 ? behind(element.parentElement) : colour;
  };
  const hasText = (element) => [...element.childNodes].some((node) => node.data?.trim());
  return [...document.body.querySelectorAll("*")].filter((element) => {
    const ratio = light(channels(getComputedStyle(element).color)) / light(behind(element));
    return hasText(element) && element.checkVisibility() && Math.max(ratio, 1 / ratio) < 4.5;
  }).map((element) => element.textContent);
}"""


def test_the_overview(server, visit):
    page = visit(server)
    expect(page.get_by_text("with 2 workers")).to_be_visible()
    expect(tile(page, "Spend in 10 min")).to_contain_text("media cost $0.20")
    expect(card(page, "Why requests got no bid")).to_contain_text("The bid is under the floor.")
    spenders = card(page, "Where the money went").get_by_role("listitem")
    expect(spenders).to_have_text(["Trail shoes$0.2099.5%", f"{MARKUP}$0.0010.5%"])
    for title, lines in (("Traffic", 3), ("Bid and win rates", 2), ("Latency", 3), ("Spend", 1)):
        expect(card(page, title).locator("svg g:has(path, circle)")).to_have_count(lines)


def test_a_chart_is_read_by_pointer_and_by_keyboard(server, visit):
    page = visit(server)
    chart = card(page, "Traffic")
    expect(chart.locator("svg")).to_be_visible()
    chart.get_by_role("img").hover(position={"x": 1, "y": 50})
    first = chart.locator(".pointed").text_content()
    expect(chart.get_by_role("img")).to_have_accessible_name("Traffic: Requests 0, Bids 0, Wins 0")
    chart.get_by_role("img").press("ArrowRight")
    expect(chart.locator(".pointed")).not_to_have_text(first)


def test_the_list_is_searched_and_filtered_and_keeps_the_keyboards_place(server, visit):
    page = visit(server, "#/line-items")
    expect(rows(page)).to_have_count(4)
    expect(rows(page).first.get_by_role("cell")).to_have_text(
        ["Active", "$0.20", "–", "$100.00 a day", "4", "$0.20 a click", "0.50"]  # noqa: RUF001
    )
    button(page, "Paused 1").press("Enter")
    expect(rows(page)).to_have_text([re.compile("^Unbroken")])
    expect(button(page, "Paused 1")).to_be_focused()
    page.get_by_role("searchbox").fill("TOKYO")
    expect(page.get_by_text("No line item matches.")).to_be_visible()
    button(page, "All 1").click()
    page.reload()
    expect(rows(page)).to_have_text([re.compile("^Tokyo")])
    page.get_by_role("link", name="Tokyo").press("Enter")
    expect(page.get_by_role("heading", name="Tokyo")).to_be_focused()
    expect(card(page, "From requests to wins")).to_contain_text("stopped at targeting: country")
    expect(card(page, "Spend against plan").locator(".legend")).to_contain_text("Plan")
    page.go_back()
    expect(page.get_by_role("searchbox")).to_have_value("TOKYO")


def test_a_line_items_page(server, visit):
    page = visit(server, "#/line-items/1")
    expect(tile(page, "Spent today")).to_contain_text("$0.20")
    expect(tile(page, "Budget left")).to_contain_text("$100.00 a day")
    expect(card(page, "Pacing").locator(".legend")).to_have_text("Multiplier0.50")
    expect(card(page, "Cost per event").locator(".legend")).to_have_text(
        "Cost per click$0.20Goal$2.00"
    )
    expect(card(page, "Spend by day").locator(".legend")).to_have_text("Spend$0.20")
    funnel = card(page, "From requests to wins").get_by_role("listitem")
    steps = ["^Requests in", "^targeting: country", "^Bids10", r"^not_won.*\D6", "^Wins4"]
    expect(funnel).to_contain_text([re.compile(step) for step in steps])
    with page.expect_response(re.compile("funnel.seconds=60")):
        button(page, "1 min").click()
    button(page, "Today").click()
    expect(card(page, "Pacing").locator("svg")).to_contain_text("12:00")
    expect(card(page, "Forecast")).to_contain_text("No forecast is stored")
    page.goto(f"{server.url}/console#/line-items/2")
    expect(page.get_by_role("heading", name="Tokyo")).to_be_visible()
    page.goto(f"{server.url}/console#/line-items/99")
    expect(page.get_by_text("There is no line item 99.")).to_be_visible()
    expect(page.locator("#problem")).to_be_empty()
    page.goto(f"{server.url}/console#/nowhere")
    expect(page.get_by_role("heading", name="No such page")).to_be_visible()


def test_a_forecast_is_drawn_and_markup_in_names_stays_text(server, visit):
    store_forecast(server, 3)
    page = visit(server, "#/line-items")
    page.get_by_role("link", name=MARKUP).click()
    expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)
    expect(page).to_have_title(f"{MARKUP} · rtb-bidder")
    expect(page.get_by_text(f"Id 3 · {MARKUP}")).to_be_visible()
    forecast = card(page, "Forecast")
    expect(forecast).to_contain_text(f"{MARKUP} will spend its budget.")
    expect(tile(forecast, "Spend")).to_have_text("Spend$40.00$32.00 to $48.00")
    expect(tile(forecast, "Largest budget")).to_contain_text("$250")
    expect(forecast.locator("path.band")).to_have_count(2)
    assert page.locator("main img, main script").count() == 0


def test_a_pasted_request_is_explained(server, visit):
    page = visit(server, "#/explain")
    paste = page.get_by_label("OpenRTB bid request")
    paste.fill('{"id": ')
    button(page, "Explain").click()
    expect(page.locator(".results").get_by_role("alert")).to_contain_text("JSON")
    paste.fill(json.dumps(AMERICAN | {"id": MARKUP}))
    paste.press("Control+Enter")
    expect(page.get_by_text(f"Request {MARKUP} gets a bid.")).to_be_visible()
    verdicts = card(page, "Impression 1").get_by_role("listitem")
    expect(verdicts).to_contain_text(
        ["Trail shoes50 CPMbid", "outbid", "paused", "is not included"]
    )
    factors = [
        "click_imp0.05model 10, leaf “home”",
        "Expected value100",
        "Multiplier0.5",
        "Price50",
    ]
    expect(verdicts.first.get_by_role("row")).to_contain_text(factors)
    page.get_by_text("The bid response").click()
    expect(page.locator("pre")).to_contain_text('"cid": "1"')
    page.get_by_label("Line item id").fill("2")
    button(page, "Explain").click()
    expect(verdicts).to_have_text([re.compile("^Tokyo")])
    assert page.locator("main img, main script").count() == 0


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_every_page_fits_a_phone_and_is_legible(server, visit, scheme):
    page = visit(server, size=PHONE, color_scheme=scheme, has_touch=True)

    def check(text):
        expect(page.get_by_text(text).first).to_be_visible()
        expect(page.get_by_text("Loading…").filter(visible=True)).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
        assert page.evaluate(FAINT_TEXT) == []

    check("Trail shoes")
    page.get_by_role("link", name="Line items", exact=True).tap()
    check("Unbroken")
    page.get_by_role("link", name="Unbroken").tap()
    check("It made no bids")
    button(page, "Change budget").tap()
    check("Daily budget (USD)")
    expect(button(page, "Save")).to_be_in_viewport(ratio=1)
    button(page, "Cancel").tap()
    page.get_by_role("link", name="Explain", exact=True).tap()
    button(page, "Try an example").tap()
    check("Expected value")
