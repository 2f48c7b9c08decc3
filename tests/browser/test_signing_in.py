from playwright.sync_api import expect

from tests.browser.finding import button, tile
from tests.browser.world import READ_TOKEN
from tests.support.server import ADMIN_TOKEN


def test_the_token_is_asked_for_checked_kept_and_forgotten(server, visit):
    page = visit(server, "#/line-items/1", token=None)
    expect(page.get_by_role("navigation")).to_be_hidden()
    for typed, refusal in (("wrong", "does not accept"), ("tøken", "ASCII")):
        page.get_by_label("token").fill(typed)
        page.keyboard.press("Enter")
        expect(page.locator("#refusal")).to_contain_text(refusal)
    page.keyboard.type(f" {ADMIN_TOKEN} \n")
    expect(page.get_by_role("heading", name="Trail shoes")).to_be_visible()
    page.reload()
    expect(page.get_by_role("heading", name="Trail shoes")).to_be_visible()
    with page.expect_event("load"):
        button(page, "Sign out").click()
    expect(page.get_by_label("token")).to_be_focused()
    assert page.evaluate("sessionStorage.length + localStorage.length") == 0


def test_a_link_signs_in_and_a_reader_gets_no_controls(server, visit):
    page = visit(server, token=READ_TOKEN)
    assert page.url == f"{server.url}/console#/"
    expect(page.get_by_text("Read-only", exact=True)).to_be_visible()
    expect(tile(page, "Spend in 10 min")).to_be_visible()
    expect(button(page, "Stop all bidding")).to_have_count(0)
    page.get_by_role("link", name="Trail shoes").click()
    expect(tile(page, "Spent today")).to_be_visible()
    assert page.locator(".title:not(.minor) button").count() == 0
    page.get_by_role("link", name="Explain a request").click()
    button(page, "Try an example").click()
    expect(page.get_by_text("gets a bid")).to_be_visible()


def test_a_lost_connection_is_said_and_then_mended(server, visit):
    page = visit(server)
    expect(tile(page, "Spend in 10 min")).to_contain_text("$0.20")
    page.context.set_offline(True)
    button(page, "1 hour").click()
    expect(page.locator("#problem")).to_contain_text("The bidder does not answer")
    expect(tile(page, "Spend in 10 min")).to_contain_text("$0.20")
    page.context.set_offline(False)
    expect(page.locator("#problem")).to_be_empty()
    expect(tile(page, "Spend in 1 hour")).to_contain_text("$0.20")
