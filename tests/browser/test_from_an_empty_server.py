"""A first day's work, through the pages alone. Only the exchange's part is played by HTTP."""

from playwright.sync_api import expect

from tests.browser.finding import button, card, field, group, link, pick, rows, setting, tile
from tests.support.builders import request
from tests.support.processes import eventually
from tests.support.server import Server

ROUTE = "/bid/market?secret=sesame"
NORWEGIAN, SWEDISH = (request(device={"geo": {"country": code}}) for code in ("NOR", "SWE"))


def fill(page, typed):
    for label, text in typed.items():
        field(page, label).fill(text)


def save(page, name):
    button(page, "Save").click()
    expect(page.get_by_role("heading", level=1)).to_have_text(name)


def test_from_an_empty_server_to_delivery_a_report_and_an_undo(visit, tmp_path):
    with Server(tmp_path, None, "--empty") as server:
        page = visit(server)
        menu = page.get_by_role("navigation", name="Pages")

        link(menu, "Exchanges").click()
        link(page, "New exchange").click()
        fill(page, {"Name in the URL": "market", "Secret": "sesame"})
        save(page, "market")
        for body in [NORWEGIAN] * 5 + [SWEDISH] * 15:
            assert server.post(body, ROUTE).status_code == 204

        link(menu, "Advertisers").click()
        link(page, "New advertiser").click()
        fill(page, {"Name": "Hats", "Domain": "hats.example"})
        save(page, "Hats")

        link(page, "New insertion order").click()
        fill(page, {"Name": "Winter", "Daily budget (USD)": "5000"})
        save(page, "Winter")

        link(page, "Hats").click()
        link(page, "New creative").click()
        fill(page, {"Name": "Wool", "Landing page": "https://hats.example/"})
        fill(page, {"Width (px)": "300", "Height (px)": "250"})
        fill(page, {"Markup": '<a href="${CLICK_URL}" target="_blank">Warm hats</a>'})
        save(page, "Wool")

        link(page, "New line item").click()
        field(page, "Name").fill("Hats in Norway")
        pick(page, "Insertion order", "Winter")
        field(page, "Goal").select_option("None: bid a flat CPM")
        fill(page, {"Highest average CPM (USD)": "8", "Daily budget (USD)": "1000"})
        pick(page, "Add a rule", "Country")
        pick(group(page, "Country"), "Include", "Norway")
        button(page, "Estimate").click()
        reach = card(page, "Reach and forecast")
        expect(reach).to_contain_text("25.0% of recent traffic matches", timeout=180_000)
        expect(reach).to_contain_text("Fails the rule on Country75.0%")
        save(page, "Hats in Norway")

        eventually(lambda: server.post(NORWEGIAN, ROUTE).status_code == 200)
        server.notify(server.bid(NORWEGIAN, ROUTE)["burl"], 1)
        assert server.post(SWEDISH, ROUTE).status_code == 204
        expect(tile(page, "Impressions today")).to_contain_text("today1")

        link(page, "Edit").click()
        button(page, "Remove Norway").click()
        pick(group(page, "Country"), "Include", "Sweden")
        save(page, "Hats in Norway")
        assert server.post(NORWEGIAN, ROUTE).status_code == 204

        link(menu, "Reports").click()
        expect(rows(page)).to_contain_text(["Hats in Norway"], timeout=180_000)
        expect(tile(page, "Impressions")).to_contain_text("Impressions1")

        link(menu, "History").click()
        page.get_by_role("button", name="Undo version").first.click()
        button(page.get_by_role("dialog"), "Undo").click()
        expect(page.get_by_text("is undone.")).to_be_visible()
        link(menu, "Line items").click()
        link(page, "Hats in Norway").click()
        expect(setting(page, "Country: Include")).to_have_text("Norway")
        eventually(lambda: server.post(NORWEGIAN, ROUTE).status_code == 200)
        assert "Traceback" not in server.log
