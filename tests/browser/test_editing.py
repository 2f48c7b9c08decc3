"""The forms, on a server of their own. What they save is checked in the catalog and in bids."""

import json
import re
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from openpyxl import Workbook
from playwright.sync_api import expect

from tests.browser.accessibility import serious_findings
from tests.browser.finding import button, card, field, group, link, pick, rows, setting, tile
from tests.browser.world import CATALOG, CLICKS, MARKUP, READ_TOKEN, call
from tests.support.builders import banner, line_item, order, request
from tests.support.processes import eventually
from tests.support.server import ADMIN_TOKEN, Server

PHONE = {"width": 360, "height": 740}
SECRET, PRICE_KEY = "open-sesame", "c2VjcmV0LXByaWNlLWtleS1vZi0zMi1ieXRlcy0hISE="
SAVED = re.compile(r"^Saved\.")
LONG_SEGMENT = 12345678901234567
BUSY = line_item(
    9,
    name="Busy",
    insertion_order_id=50,
    flights=[{"start": "2090-01-01T00:00:00", "end": "2090-02-01T00:00:00Z", "daily": 5}],
    dayparts=[{"days": ["mon"], "start_hour": 9}],
    frequency_cap={"day": 3},
    targeting={
        "zip": {"exclude": ["US:97201"]},
        "country": {"include": ["US", "DE"]},
        "segment": {"all": [LONG_SEGMENT, {"id": 43, "max_age_days": 7}]},
        "geo_radius": {"include": [{"lat": 59.91, "lon": 10.75, "km": 5}]},
        "viewability": {"min": 0.4},
    },
)
KEYS = {"encryption_key": PRICE_KEY, "integrity_key": PRICE_KEY}
FULL_CATALOG = CATALOG | {
    "line_items": [*CATALOG["line_items"], BUSY],
    "insertion_orders": [order(name=MARKUP, budget={"daily": 300})],
    "exchanges": [{"id": "default"}, {"id": "guarded", "secret": SECRET, "price_encryption": KEYS}],
    "deal_lists": [{"id": 1, "name": MARKUP, "values": [MARKUP]}],
}
OBJECTS = {
    "advertisers": 2,
    "insertion-orders": 50,
    "line-items": 9,
    "creatives": 100,
    "custom-models": 10,
    "deal-lists": 1,
    "exchanges": "guarded",
}


@pytest.fixture(scope="module")
def own_server(browser, tmp_path_factory):
    folder, env = tmp_path_factory.mktemp("editing"), {"BIDDER_READ_TOKEN": READ_TOKEN}
    with Server(folder, FULL_CATALOG, env=env) as running:
        yield running
        assert "Traceback" not in running.log


@pytest.fixture
def server(own_server):
    yield own_server
    call(own_server, "/catalog/reload", "POST", json={"edits": "discard"})


def save(page):
    """Save the form, and return the id of the object whose page opens."""
    button(page, "Save").click()
    expect(page.get_by_text(SAVED)).to_be_visible()
    return page.url.rpartition("/")[2]


def unfold(page, title):
    page.locator("summary", has_text=title).click()


def test_a_line_item_is_made_by_keyboard_alone(server, visit, api):
    page = visit(server, "#/line-items/new")
    keys = page.keyboard

    def tab_to(target):
        expect(target).to_be_visible()
        for _ in range(80):
            if target.evaluate("element => element === document.activeElement"):
                return
            keys.press("Tab")
        pytest.fail(f"Tab does not reach {target}")

    def enter(target, text):
        tab_to(target)
        keys.type(text)

    enter(field(page, "Name"), MARKUP)
    enter(field(page, "Advertiser"), "shoes\n")
    expect(field(page, "Advertiser")).to_have_value("Shoes")
    tab_to(field(page, "Creatives"))
    keys.press("ArrowDown")
    expect(page.get_by_role("listbox").get_by_role("option", selected=True)).to_contain_text("100")
    keys.press("Enter")
    enter(field(page, "Goal value"), "80")
    enter(field(page, "Daily budget (USD)"), "25.5")
    enter(field(page, "Add a rule"), "count\n")
    expect(field(group(page, "Country"), "Include")).to_be_focused()
    keys.type("norw\n")
    expect(button(page, "Remove Norway")).to_be_visible()
    tab_to(page.locator("summary", has_text="Hours of the week"))
    keys.press("Enter")
    tab_to(button(page, "Add a daypart"))
    keys.press("Enter")
    keys.press("Space")
    tab_to(button(page, "Save"))
    keys.press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)
    expect(setting(page, "Country: Include")).to_have_text("Norway")
    saved = api(page.url.partition("#")[2])
    assert {key: saved[key] for key in saved.keys() - {"id", "version"}} == {
        "name": MARKUP,
        "advertiser_id": 1,
        "creatives": [100],
        "goal": {"type": "cpc", "value": 80},
        "budget": {"daily": 25.5},
        "targeting": {"country": {"include": ["NO"]}},
        "dayparts": [{"days": [0, 2, 3, 4, 5, 6]}],
        "paused": False,
    }


def test_faults_are_shown_at_their_fields_even_folded_ones(server, visit):
    page = visit(server, "#/line-items/1/edit")
    field(page, "Daily budget (USD)").fill("1,000")
    unfold(page, "Frequency cap")
    field(page, "Impressions per user per day").fill("2.5")
    unfold(page, "Frequency cap")
    field(page, "Start").press_sequentially("01")
    button(page, "Save").click()
    expect(field(page, "Start")).to_have_attribute("aria-invalid", "true")
    field(page, "Start").press("Backspace")
    field(page, "Start").fill("2020-01-01T00:00")
    button(page, "Save").click()
    expect(field(page, "Daily budget (USD)")).to_have_attribute("aria-invalid", "true")
    expect(field(page, "Impressions per user per day")).to_be_visible()
    assert serious_findings(page) == []
    button(page.get_by_role("alert"), "Impressions per user per day").click()
    expect(field(page, "Impressions per user per day")).to_be_focused()
    field(page, "Impressions per user per day").fill("")
    field(page, "Daily budget (USD)").fill("100")
    field(group(page, "Country"), "Exclude").fill("Narnia")
    button(page, "Save").click()
    expect(group(page, "Country").locator(".fault").last).to_contain_text("'Narnia'")


def test_an_edit_changes_only_what_was_typed(server, visit, api):
    page = visit(server)
    for kind, key in OBJECTS.items():
        before = api(f"/{kind}/{key}")
        label, name = ("Seat", "seat") if kind == "exchanges" else ("Name", "name")
        page.goto(f"{server.url}/console#/{kind}/{key}/edit")
        field(page, label).fill("Renamed")
        save(page)
        after = api(f"/{kind}/{key}")
        assert after == before | {name: "Renamed", "version": after["version"]}


def test_a_copy_has_everything_but_starts_paused(server, visit, api):
    page = visit(server, "#/line-items/9")
    link(page, "Copy").click()
    copy = api(f"/line-items/{save(page)}")
    own = {"id": copy["id"], "version": copy["version"], "name": "Copy of Busy", "paused": True}
    assert copy == api("/line-items/9") | own


def test_a_conflict_loses_neither_edit(server, visit, api):
    page = visit(server, "#/line-items/1/edit")
    field(page, "Daily budget (USD)").fill("150")
    pick(group(page, "Country"), "Include", "Japan")
    theirs = {"budget": {"daily": 120}, "max_bid": 9}
    api("/line-items/1", "PATCH", json=theirs | {"targeting": {"country": {"include": ["CA"]}}})
    button(page, "Save").click()
    expect(page.get_by_text("Daily budget (USD) is now 120, and saving replaces")).to_be_visible()
    expect(field(page, "Highest bid (USD CPM)")).to_have_value("9")
    assert api("/line-items/1")["budget"] == {"daily": 120}
    save(page)
    saved = api("/line-items/1")
    assert (saved["budget"], saved["max_bid"]) == ({"daily": 150}, 9)
    assert saved["targeting"] == {"country": {"include": ["CA", "JP"]}}


def test_a_form_outlives_leaving_it_and_the_deletion_of_its_object(server, visit, api):
    page = visit(server, "#/line-items/2/edit")
    field(page, "Name").fill("Osaka")
    link(page, "Advertisers").click()
    expect(rows(page)).to_have_count(2)
    page.go_back()
    expect(field(page, "Name")).to_have_value("Osaka")
    server.http.delete("/api/v1/line-items/2", headers={"authorization": f"Bearer {ADMIN_TOKEN}"})
    button(page, "Save").click()
    expect(page.get_by_text("Someone deleted this line item")).to_be_visible()
    assert api(f"/line-items/{save(page)}")["name"] == "Osaka"


@pytest.mark.parametrize(
    ("place", "label", "typed", "change"),
    [
        ("/line-items/1", "Daily budget (USD)", "1000", "Daily budget: 100 → 1,000"),
        ("/insertion-orders/50", "Daily budget (USD)", "", "Daily budget: 300 → no limit"),
        ("/line-items/9", "Insertion order", "", "insertion order 50 no longer apply"),
    ],
)
def test_much_more_spend_asks_first(server, visit, api, place, label, typed, change):
    page, before = visit(server, f"#{place}/edit"), api(place)
    field(page, label).first.fill(typed)
    button(page, "Save").click()
    expect(page.get_by_role("dialog")).to_contain_text(change)
    page.keyboard.press("Escape")
    expect(page.get_by_role("dialog")).to_have_count(0)
    assert api(place) == before
    button(page, "Save").click()
    button(page, "Yes, allow it").click()
    expect(page.get_by_text(SAVED)).to_be_visible()
    assert api(place) != before


def test_a_secret_never_reaches_the_page_and_can_be_replaced(server, visit, api):
    page, answers = visit(server), []
    page.on("response", lambda answer: "/exchanges" in answer.url and answers.append(answer))
    link(page, "Exchanges").click()
    link(page, "guarded").click()
    expect(setting(page, "Secret")).to_have_text("Set, and never shown")
    link(page, "Edit").click()
    field(page, "Secret").fill("another")
    save(page)
    seen = "".join(answer.text() for answer in answers)
    assert "guarded" in seen
    assert [text for text in (SECRET, PRICE_KEY, "another") if text in seen] == []
    assert server.bid(request(), "/bid/guarded?secret=another")
    assert api("/exchanges/guarded")["price_encryption"] == KEYS
    link(page, "Copy").click()
    expect(page.get_by_text("Secrets are not copied")).to_be_visible()


def test_a_list_is_pasted_and_uploaded(server, visit, api, tmp_path):
    page = visit(server, "#/line-items/3/edit")
    pick(page, "Add a rule", "domain", "Site domain")
    button(group(page, "Site"), "Paste or upload").last.click()
    dialog = page.get_by_role("dialog")
    dialog.get_by_role("textbox").fill("a.example\nnot_a_domain")
    button(dialog, "Add the list").click()
    expect(dialog).to_contain_text("Line 2")
    assert serious_findings(page) == []
    book, sites = Workbook(), [f"site-{n}.example" for n in range(500)]
    for row in (["Spend", "Site Domain"], *([1.5, site] for site in sites)):
        book.active.append(row)
    book.save(tmp_path / "sites.xlsx")
    with page.expect_file_chooser() as chooser:
        button(dialog, "Choose a file").click()
    chooser.value.set_files(tmp_path / "sites.xlsx")
    button(dialog, "Add the list").click()
    expect(page.get_by_text("Added 500 values.")).to_be_visible()
    field(group(page, "Site"), "Exclude").fill("site-7.")
    button(page, "Remove site-7.example").press("Enter")
    save(page)
    sites.remove("site-7.example")
    assert api("/line-items/3")["targeting"] == {"domain": {"exclude": sites}}


def test_a_model_has_faults_by_line_and_is_tried_before_it_is_saved(server, visit, api):
    page = visit(server, "#/custom-models/new")
    source = field(page, "Source")
    source.fill(CLICKS.replace("0.05", "five"))
    button(page, "Line 3").click()
    assert "five" in source.evaluate("box => box.value.slice(box.selectionStart, box.selectionEnd)")
    source.fill(CLICKS)
    button(page, "Try the model").click()
    expect(tile(page, "Impression 1")).to_have_text("Impression 10.05leaf “home”", timeout=90_000)
    logit = {"beta0": 0, "scale": 3, "predictors": []}
    file = {"name": "m.json", "mimeType": "application/json", "buffer": json.dumps(logit).encode()}
    page.locator("input[type=file]").set_input_files(file)
    expect(page.get_by_text("This is a valid logit model.")).to_be_visible()
    assert api(f"/custom-models/{save(page)}")["logit"] == logit


def test_an_object_is_paused_and_is_deleted_only_once_nothing_uses_it(server, visit, api):
    page = visit(server, "#/creatives/200")
    button(page, "Pause").click()
    expect(button(page, "Resume")).to_be_visible()
    assert api("/creatives/200")["paused"]
    for _ in range(2):
        button(page, "Delete").click()
        button(page.get_by_role("dialog"), "Delete").click()
        if "creatives" in page.url:
            link(page.get_by_role("dialog"), MARKUP).click()
            expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)
    expect(page.get_by_text(f"Deleted {MARKUP}.")).to_be_visible()
    assert api("/line-items?creative_id=200")["total"] == 0


@pytest.fixture
def ad_server():
    """A host on loopback that notes the path of each call."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            host.calls.append(self.path)
            self.send_error(404)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as host:
        host.calls, host.url = [], f"http://127.0.0.1:{host.server_port}"
        threading.Thread(target=host.serve_forever, daemon=True).start()
        yield host
        host.shutdown()


def test_a_preview_runs_no_script_and_loads_only_what_is_chosen(
    server, api, loopback_page, ad_server
):
    url, page = ad_server.url, loopback_page
    markup = f"""<a href="{url}/click">Shoes</a><img src="{url}/picture.png" width=100 height=50>
        <img src="{url}/pixel.gif" width=1 height=1><iframe src="{url}/frame"></iframe>
        <link rel=stylesheet href="{url}/sheet"><meta http-equiv=refresh content="0;url={url}/go">
        <p style="background: url({url}/style.png)" onclick="this.remove()">Sale</p>
        <script>document.write("Scripted"); fetch("{url}/script")</script>"""
    api("/creatives", "POST", json=banner(300, markup=markup, trackers={"impression": f"{url}/t"}))
    page.goto(f"{server.url}/console#token={ADMIN_TOKEN}")
    expect(page.get_by_role("heading", name="Overview")).to_be_visible()
    page.goto(f"{server.url}/console#/creatives/300")
    ad = page.frame_locator("iframe").frame_locator("iframe")
    ad.get_by_text("Shoes").click()
    ad.get_by_text("Sale").click()
    expect(ad.locator("body")).to_have_text("Shoes Sale")
    assert [frame.evaluate("origin") for frame in page.frames[1:]] == ["null", "null"]
    assert ad_server.calls == []
    button(card(page, "Preview"), "Load").click()
    eventually(lambda: page.wait_for_timeout(50) or ad_server.calls)
    expect(ad.locator("body")).to_have_text("Shoes Sale")
    assert ad_server.calls == ["/picture.png"]


def test_a_creatives_form_follows_its_type_and_keeps_what_was_typed(server, visit, api):
    page = visit(server, "#/creatives/new?advertiser_id=1")
    field(page, "Markup").fill("<b>Spring</b>")
    ad = page.frame_locator("iframe").frame_locator("iframe")
    expect(ad.locator("b")).to_have_text("Spring")
    field(page, "Type").select_option("Native")
    field(page, "Title").fill(MARKUP)
    expect(ad.locator("b")).to_have_text(MARKUP)
    field(page, "Type").select_option("Banner")
    expect(field(page, "Markup")).to_have_value("<b>Spring</b>")
    field(page, "Type").select_option("Native")
    field(page, "Landing page").fill("https://shoes.example/")
    saved = api(f"/creatives/{save(page)}")
    assert (saved["title"], "markup" in saved) == (MARKUP, False)


def test_a_key_that_only_the_schema_has_gets_a_field(server, visit):
    def add_a_key(route):
        schemas = route.fetch().json()
        properties = schemas["components"]["schemas"]["CatalogAdvertiser"]["properties"]
        properties["credit_limit"] = {"type": "number"}
        route.fulfill(json=schemas)

    page = visit(server)
    page.route("**/catalog/schema", add_a_key)
    page.goto(f"{server.url}/console#/advertisers/1/edit")
    unfold(page, "Other settings")
    field(page, "Credit limit").fill("5")
    with page.expect_request(lambda sent: sent.method == "PATCH") as patch:
        button(page, "Save").click()
    assert patch.value.post_data_json == {"credit_limit": 5}


def test_the_read_only_token_sees_settings_and_no_controls(server, visit):
    page = visit(server, "#/insertion-orders/50", token=READ_TOKEN)
    expect(setting(page, "Daily budget (USD)")).to_have_text("300")
    expect(page.locator("main").locator("button, .button").filter(visible=True)).to_have_count(0)


@pytest.mark.parametrize(("kind", "key"), OBJECTS.items())
def test_every_page_fits_a_phone_and_passes_axe(server, visit, kind, key):
    page = visit(server, size=PHONE, color_scheme="dark" if len(kind) % 2 else "light")
    pages = {"": rows(page), f"/{key}": page.locator("dl.settings")}
    for place, content in (pages | {f"/{key}/edit": button(page, "Save")}).items():
        page.goto(f"{server.url}/console#/{kind}{place}")
        expect(content.first).to_be_visible()
        for summary in page.locator("summary").all():
            summary.click()
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
        assert page.locator("main img, main script").count() == 0
        assert serious_findings(page) == []
    expect(button(page, "Save")).to_be_in_viewport(ratio=1)
