"""What the buttons do is checked at the bid route and in the catalog, not only on the page."""

from playwright.sync_api import expect

from tests.browser.finding import button, tile
from tests.browser.world import AMERICAN, MARKUP
from tests.support.processes import eventually


def winner(server):
    response = server.post(AMERICAN)
    return response.headers.get("x-no-bid-reason") or response.json()["seatbid"][0]["bid"][0]["cid"]


def test_pause_and_resume(server, visit):
    page = visit(server, "#/line-items/1")
    button(page, "Pause").press("Enter")
    expect(page.locator(".badges")).to_contain_text("Paused")
    eventually(lambda: winner(server) == "3")
    expect(button(page, "Resume")).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.locator(".badges")).to_contain_text("Active")
    eventually(lambda: winner(server) == "1")


def test_the_stop_switch(server, visit):
    page = visit(server)
    button(page, "Stop all bidding").click()
    page.keyboard.press("Escape")
    expect(page.get_by_role("dialog")).to_have_count(0)
    assert winner(server) == "1"
    button(page, "Stop all bidding").click()
    page.get_by_label("Reason").fill(MARKUP)
    button(page, "Stop bidding").click()
    eventually(lambda: winner(server) == "stopped")
    page.get_by_role("link", name="Explain").click()
    expect(page.locator("#stopped")).to_contain_text(MARKUP)
    page.get_by_role("link", name="Overview").click()
    button(page, "Resume bidding").click()
    button(page.get_by_role("dialog"), "Resume bidding").click()
    expect(page.locator("#stopped")).to_be_empty()
    eventually(lambda: winner(server) == "1")


def test_a_budget_is_checked_changed_and_removed(server, visit, api):
    page = visit(server, "#/line-items/3")
    button(page, "Change budget").click()
    daily, fault = (
        page.get_by_label("Daily budget (USD)"),
        page.get_by_role("dialog").get_by_role("alert"),
    )
    for typed, cause in (("1,000", "no commas"), ("9000000000", "4000000000")):
        daily.fill(typed)
        daily.press("Enter")
        expect(fault).to_contain_text(cause)
    assert "budget" not in api("/line-items/3")
    daily.fill("1250.5")
    expect(page.get_by_text("Daily budget: no limit → 1,250.5")).to_be_visible()
    button(page, "Save").click()
    expect(tile(page, "Budget left")).to_contain_text("$1,250.50 a day")
    assert api("/line-items/3")["budget"] == {"daily": 1250.5}
    button(page, "Change budget").click()
    daily.fill("")
    button(page, "Save").click()
    expect(page.get_by_role("dialog", name="Allow much")).to_contain_text("1,250.5 → no limit")
    assert api("/line-items/3")["budget"] == {"daily": 1250.5}
    button(page, "Yes, allow it").click()
    expect(tile(page, "Budget left")).to_contain_text("No limit")


def test_a_conflict_is_shown_and_neither_edit_is_lost(server, visit, api):
    page = visit(server, "#/line-items/1")
    button(page, "Change budget").click()
    page.get_by_label("Daily budget (USD)").fill("150")
    theirs = {"daily": 120, "daily_impressions": 5000}
    api("/line-items/1", "PATCH", json={"budget": theirs})
    button(page, "Save").click()
    expect(page.get_by_role("dialog")).to_contain_text("the daily budget is now 120")
    expect(page.get_by_label("Daily budget (USD)")).to_have_value("150")
    assert api("/line-items/1")["budget"] == theirs
    button(page, "Save").click()
    expect(page.get_by_text("The budget is saved.")).to_be_visible()
    assert api("/line-items/1")["budget"] == theirs | {"daily": 150}
    api("/line-items/1", "PATCH", json={"budget": {"daily": 100, "daily_impressions": None}})
