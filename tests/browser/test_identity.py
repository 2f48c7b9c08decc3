"""One person, from a shop's page to an opt-out, through two exchanges.

Each party has a loopback address of its own, so every cookie is a third party's.
"""

import html
import json
import re
import secrets
from http.cookies import SimpleCookie
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from urllib.parse import parse_qsl, quote, urlsplit

import pytest
from playwright.sync_api import expect

from tests.app.identity.helpers import ADMIN
from tests.support.builders import banner, bids_in, catalog, line_item
from tests.support.builders import request as bid_request
from tests.support.processes import eventually
from tests.support.server import Server


class Site:
    """A web server whose `answer(path, query, cookies)` gives a page and its headers."""

    def __init__(self, host):
        site = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                target = urlsplit(self.path)
                cookies = {k: v.value for k, v in SimpleCookie(self.headers["cookie"]).items()}
                page, headers = site.answer(target.path, dict(parse_qsl(target.query)), cookies)
                self.send_response(302 if "location" in headers else 200)
                fixed = {"content-type": "text/html", "cache-control": "no-store"}
                for name, value in (fixed | headers).items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(page.encode())

            def log_message(self, *_):
                pass

        self.pages, self._server = {}, ThreadingHTTPServer((host, 0), Handler)
        self.url = f"http://{host}:{self._server.server_port}"

    def __enter__(self):
        Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def answer(self, path, query, cookies):
        return self.pages.get(path, ""), {}


class Exchange(Site):
    """It keeps the match table under an id of its own, and sells one slot."""

    def __init__(self, name, host):
        super().__init__(host)
        self.name, self.matches, self.outcomes, self.bidder = name, {}, [], None

    def answer(self, path, query, cookies):
        own_id = cookies.get("id") or secrets.token_hex(8)
        headers = {"set-cookie": f"id={own_id}; SameSite=None; Secure"}
        if path == "/start":
            back = quote(f"{self.url}/setuid?bidder=us&uid=$UID", safe="")
            headers["location"] = f"{self.bidder.url}/sync/{self.name}?gdpr=0&redirect={back}"
        elif path == "/setuid":
            self.matches[own_id] = query["uid"]
        elif path == "/ad":
            return self._auction({"id": own_id, "buyeruid": self.matches.get(own_id, "")}), headers
        return "", headers

    def _auction(self, user):
        response = self.bidder.post(bid_request(user=user), f"/bid/{self.name}")
        self.outcomes.append(response.headers.get("x-no-bid-reason", "bid"))
        if not response.content:
            return "No ad"
        (bid,) = bids_in(response.json())
        self.bidder.notify(bid["burl"], 1)
        return bid["adm"]


@pytest.fixture
def world(tmp_path):
    with (
        Site("127.0.0.2") as shop,
        Site("127.0.0.3") as news,
        Exchange("first", "127.0.0.4") as first,
        Exchange("second", "127.0.0.5") as second,
    ):
        exchanges = [
            {"id": "first", "sync": {"url": first.url + "/setuid?uid=${USER_ID}"}},
            {"id": "second", "sync": {"redirect_urls": [f"{second.url}/setuid?bidder=us"]}},
        ]
        rule = {"segment": {"include": [{"own": True, "id": 41}]}}
        document = catalog(
            line_item(targeting=rule, frequency_cap={"day": 2}),
            creatives=[banner(markup='<a href="${CLICK_URL}">Your shoes</a>', click_url=shop.url)],
            exchanges=exchanges,
        )
        with Server(tmp_path, document) as bidder:
            first.bidder = second.bidder = bidder
            shop.pages["/"] = f'<iframe hidden src="{bidder.url}/sync?add=41&gdpr=0"></iframe>'
            shop.pages["/cart"] = f'<img src="{bidder.url}/pixel/segment?add=42:80&gdpr=0">'
            for order in "12":
                pixel = html.escape(f"{bidder.url}/pixel/conversion/1?order={order}&gdpr=0")
                shop.pages[f"/thanks/{order}"] = f'<img src="{pixel}">'
            news.pages["/"] = f'<img src="{second.url}/start">'
            for exchange in (first, second):
                news.pages[f"/{exchange.name}"] = f'<iframe src="{exchange.url}/ad"></iframe>'
            yield bidder, shop, news, first, second
            assert "Traceback" not in bidder.log


@pytest.fixture
def page(request, browser, chromium, tmp_path):
    """The browser can resolve no host beyond loopback. A request for one fails the test.

    It has a profile, since builds of Chromium differ in whether they allow third-party cookies.
    """
    blocks_cookies = getattr(request, "param", False)
    (settings := tmp_path / "profile" / "Default").mkdir(parents=True)
    preferences = {"profile": {"cookie_controls_mode": int(blocks_cookies)}}
    (settings / "Preferences").write_text(json.dumps(preferences))
    context, urls = browser.browser_type.launch_persistent_context(settings.parent, **chromium), []
    context.on("request", lambda sent: urls.append(sent.url))
    yield context.new_page()
    context.close()
    assert [u for u in urls if not re.match(r"http://127\.0\.0\.[1-5]:", u)] == []


def test_a_visitor_is_retargeted_under_one_cap_converts_and_opts_out(world, page):
    bidder, shop, news, first, second = world

    def ad_through(exchange):
        page.goto(f"{news.url}/{exchange.name}")
        return page.frame_locator("iframe").locator("body").inner_text(), exchange.outcomes[-1]

    def segments():
        state = bidder.http.get(f"/api/v1/users/{user_id}", headers=ADMIN).json()
        return {each["id"]: each["value"] for each in state["segments"]}

    assert ad_through(first) == ad_through(second) == ("No ad", "targeting")

    page.goto(shop.url)  # The bidder starts the first exchange's sync.
    page.goto(f"{shop.url}/cart")
    page.goto(news.url)  # The second exchange starts its own.
    (user_id,) = {*first.matches.values(), *second.matches.values()}
    assert len(first.matches | second.matches) == 2
    eventually(lambda: segments() == {41: None, 42: 80})

    assert ad_through(first) == ad_through(second) == ("Your shoes", "bid")
    assert ad_through(first) == ad_through(second) == ("No ad", "frequency_cap")

    page.goto(f"{shop.url}/thanks/1")
    assert bidder.delivery()["post_view_conversions"] == 1

    page.goto(f"{bidder.url}/optout")
    expect(page.get_by_role("heading")).to_have_text("You have opted out")
    syncs = bidder.metric("syncs_total")
    for url in (shop.url, f"{shop.url}/cart", news.url, f"{shop.url}/thanks/2"):
        page.goto(url)
    assert bidder.metric("browser_calls_total", result="opted_out") == 4
    assert (bidder.metric("syncs_total"), segments()) == (syncs, {})
    assert [*first.matches.values(), *second.matches.values()] == [user_id] * 2
    assert ad_through(first) == ad_through(second) == ("No ad", "targeting")
    assert (bidder.delivery()["impressions"], bidder.delivery()["conversions"]) == (2, 1)


@pytest.mark.parametrize("page", [True], indirect=True)
def test_a_browser_that_blocks_third_party_cookies_is_not_synced(world, page):
    bidder, shop, news, first, second = world
    for url in (shop.url, f"{shop.url}/cart", news.url):
        page.goto(url)
    assert first.matches == second.matches == {}
    assert bidder.metric("browser_calls_total", result="no_cookie") == 3
    assert bidder.metric("membership_changes_total") == 0
