"""Syncs, pixels and the opt-out, on a real server. No redirect to an exchange is followed."""

import base64
import re
from urllib.parse import quote

import pytest

from app.catalog.load.loader import load_catalog
from app.common.text_files import InputError
from app.identity.rate_limit import RateLimit
from tests.app.identity.helpers import ADMIN, Browser, of, outcome
from tests.app.openrtb.privacy.encoder import VENDOR, tc_string
from tests.support.builders import catalog, line_item, write_catalog
from tests.support.processes import eventually, free_port
from tests.support.server import Server

GOOGLE = "https://google.example/pixel?google_nid=us"
SETUID = "https://prebid.example/setuid?bidder=us"
CONSENT = "gdpr=${GDPR}&c=${GDPR_CONSENT_9}&u=${US_PRIVACY}&g=${GPP_STRING_9}&s=${GPP_SID}"
EXCHANGES = [
    {"id": "default"},
    {"id": "prebid", "sync": {"redirect_urls": [SETUID]}},
    {"id": "index", "sync": {"redirect_urls": [SETUID], "user_macro": ""}},
    {"id": "google", "sync": {"url": GOOGLE + "&google_hm=${USER_ID}", "decline_url": GOOGLE}},
    {"id": "xandr", "sync": {"url": "https://xandr.example/setuid?code=${USER_ID}&" + CONSENT}},
    *({"id": f"x{n}", "sync": {"url": "https://x.example/${USER_ID}"}} for n in range(4)),
]
CATALOG = catalog(
    line_item(targeting={"segment": {"include": [41]}}),
    exchanges=EXCHANGES,
    privacy={"tcf_vendor_id": VENDOR},
    identity={"pixel_segments": [*range(41, 70)], "max_segments_per_user": 3},
)
CATALOG["advertisers"] += [
    {"id": 2, "domain": "hats.example", "attribution": {"secret": "s"}},
    {"id": 3, "domain": "hats.example", "attribution": {"secret": "s", "allows_pixel": True}},
]
REFUSALS = [
    {"gdpr": "1"},
    {"gdpr": "maybe"},
    {"gdpr": "1", "gdpr_consent": "${GDPR_CONSENT_9}"},
    {"gdpr_consent": tc_string(purposes=(2, 3, 4))},
    {"us_privacy": "1YYN"},
    {"gpp": "DBABLA~CVVqAAAAAFRA.QA", "gpp_sid": "7"},
    {"gpp_sid": "2,6"},
    {"consent": "0"},
    {"headers": {"sec-gpc": "1"}},
    {"headers": {"dnt": "1"}},
]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("identity"), CATALOG) as running:
        yield running
        assert "Traceback" not in running.log


@pytest.fixture
def browser(server):
    return Browser(server)


def segments_of(server, user_id):
    state = server.http.get(f"/api/v1/users/{quote(user_id, safe='')}", headers=ADMIN).json()
    return {each["id"]: each["value"] for each in state["segments"]}


def test_the_id_goes_to_the_exchange_only_once_its_cookie_has_come_back(server, browser):
    first = server.http.get("/sync/google")
    assert first.headers["location"] == "/sync/google?cookie_check=1"
    attributes = set(first.headers["set-cookie"].split("; ")[1:])
    assert attributes == {"HttpOnly", "Max-Age=33696000", "Path=/", "SameSite=none", "Secure"}
    refused = Browser(server, keeps_cookies=False).get("/sync/google")
    assert (refused.status_code, refused.headers["x-result"]) == (200, "no_cookie")
    syncs = server.metric("syncs_total", exchange="google")
    for _ in range(2):
        response = browser.get("/sync/google")
        assert response.headers["location"] == f"{GOOGLE}&google_hm={browser.id}"
        assert response.headers["cache-control"] == "no-store"
    assert server.metric("syncs_total", exchange="google") == syncs + 2
    as_google_returns_it = base64.urlsafe_b64encode(base64.urlsafe_b64decode(browser.id + "=="))
    assert as_google_returns_it.decode().rstrip("=") == browser.id


@pytest.mark.parametrize("text", ["6d92078a-8246-4ba4-ae5b-76104861e7dc", "AQ" + "A" * 20, '"'])
def test_a_cookie_that_the_bidder_did_not_issue_is_replaced(server, text):
    browser = Browser(server, bidder_id=text)
    assert text not in browser.get("/sync/google").headers["location"]
    assert re.fullmatch(r"[\w-]{22}", browser.id)


def test_consent_is_passed_on_and_an_unfilled_macro_is_unknown(browser):
    given = {"gdpr": "1", "gdpr_consent": tc_string(), "us_privacy": "1YNN", "gpp_sid": "-1"}
    url = browser.get("/sync/xandr", **given).headers["location"]
    assert url.endswith(f"code={browser.id}&gdpr=1&c={tc_string()}&u=1YNN&g=&s=-1")
    unfilled = {"gdpr": "{{.GDPR}}", "gpp": "${GPP_STRING_9}", "gpp_sid": "${GPP_SID}"}
    url = browser.get("/sync/xandr", **unfilled, us_privacy="1&a=\r\n").headers["location"]
    assert url.endswith("&gdpr=&c=&u=1%26a%3D&g=&s=")


@pytest.mark.parametrize("signals", REFUSALS, ids=str)
def test_without_consent_no_cookie_is_set_or_used(server, browser, signals):
    known = Browser(server)
    known.get("/sync/google")
    for each in (browser, known):
        for path in ("/sync/google", "/sync", "/pixel/segment", "/pixel/conversion/1"):
            response = each.get(path, add="41", **signals)
            assert (response.status_code, response.headers["x-result"]) == (200, "no_consent")
            assert "set-cookie" not in response.headers


def test_google_gets_its_push_back_and_its_answer_ends_the_sync(browser):
    push = {"google_gid": "g", "google_cver": "1", "google_push": "a b&c"}
    declined = browser.get("/sync/google", gdpr="1", **push)
    assert declined.headers["location"] == f"{GOOGLE}&google_push=a+b%26c"
    url = browser.get("/sync/google", **push).headers["location"]
    assert url == f"{GOOGLE}&google_hm={browser.id}&google_push=a+b%26c"
    for answer in ({"google_error": "3"}, {"google_gid": "g"}, push | {"done": "1"}):
        assert browser.get("/sync/google", **answer).headers["x-result"] == "answered"


@pytest.mark.parametrize(
    ("exchange", "given"),
    [
        ("prebid", f"{SETUID}&f=i&uid=$UID"),
        ("prebid", f"{SETUID}&f=i&uid=%24UID"),
        ("prebid", quote(f"{SETUID}&f=i&uid=$UID", safe="")),
        ("index", f"{SETUID}&f=i&uid="),
    ],
)
def test_a_listed_redirect_gets_the_id(browser, exchange, given):
    url = browser.get(f"/sync/{exchange}", redirect=given).headers["location"]
    assert url == f"{SETUID}&f=i&uid={browser.id}"


@pytest.mark.parametrize(
    "given",
    [
        *("", "https://evil.example/setuid?bidder=us", "//prebid.example/setuid?bidder=us"),
        *("http://prebid.example/setuid?bidder=us", "https://prebid.example:8/setuid?bidder=us"),
        "https://prebid.example.evil.example/setuid?bidder=us",
        "https://prebid.example@evil.example/setuid?bidder=us",
        "https://evil.example\\@prebid.example/setuid?bidder=us",
        "https://evil.example#https://prebid.example/setuid?bidder=us",
        "https://prebid.example/setuid/../getuid?bidder=us",
        *("https://prebid.example/setuid?bidder=them", "https://prebid.example/setuid#?bidder=us"),
        *(f"{SETUID}&bidder=them", f"{SETUID}&a=;bidder=them", f"{SETUID}&%62idder=them"),
    ],
)
def test_no_other_redirect_is_taken(browser, given):
    response = browser.get("/sync/prebid", redirect=given and f"{given}&uid=$UID")
    assert (response.status_code, browser.id) == (400, None)
    assert "sync.redirect_urls" in response.json()["error"]
    assert browser.get("/sync/google", redirect=given).headers["location"].startswith(GOOGLE)


def test_a_redirect_cannot_add_a_header_and_an_exchange_needs_a_sync(browser):
    url = browser.get("/sync/prebid", redirect=f"{SETUID}&a=\r\nx: é&uid=$UID").headers["location"]
    assert url == f"{SETUID}&a=%0D%0Ax:%20%C3%A9&uid={browser.id}"
    assert [browser.get(f"/sync/{name}").status_code for name in ("default", "x9")] == [404, 404]


def test_the_frame_starts_five_syncs_at_a_time_and_each_only_once(server, browser):
    pages = [browser.get("/sync", add="42", us_privacy='1"<').text for _ in range(3)]
    started = [re.findall(r'src="/sync/(\w+)\?', page) for page in pages]
    assert started == [["google", "x0", "x1", "x2", "x3"], ["xandr"], []]
    assert 'cookie_check=1&amp;us_privacy=1%22%3C"' in pages[0]
    eventually(lambda: segments_of(server, browser.id) == {42: None})
    del browser.cookies["bidder_id"]
    assert browser.get("/sync").text.count("<img") == 5


def test_the_segment_pixel_adds_and_removes(server, browser):
    response = browser.get("/pixel/segment?add=41:120,42&add=43&remove=43")
    assert (response.headers["content-type"], response.headers["x-result"]) == ("image/gif", "ok")
    eventually(lambda: outcome(server, browser.id) == "bid")
    assert segments_of(server, browser.id) == {41: 120, 42: None}
    assert browser.get("/pixel/segment?add=44&remove=41").headers["x-result"] == "full"
    eventually(lambda: outcome(server, browser.id) == "targeting")


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("", "give add"),
        ("add=cart", "found 'cart'"),
        ("add=41:1.5", "found '41:1.5'"),
        ("remove=-1", "found '-1'"),
        ("add=9007199254740992", "takes ids"),
        ("add=7", "segment 7 is not in identity.pixel_segments"),
        ("add=" + ",".join(map(str, range(41, 62))), "at most 20"),
    ],
)
def test_a_bad_pixel_says_what_is_wrong(browser, query, cause):
    response = browser.get(f"/pixel/segment?{query}")
    assert response.status_code == 400
    assert cause in response.json()["error"]


def test_a_pixel_converts_the_cookies_user_and_no_other(server, browser):
    def convert(browser, path="/pixel/conversion/1", **query):
        return browser.get(path, **query).headers["x-notice-result"]

    browser.get("/pixel/segment?add=41")
    eventually(lambda: outcome(server, browser.id) == "bid")
    before, bid = server.delivery(), server.bid(of(browser.id))
    server.notify(bid["burl"], 1)
    assert convert(Browser(server), user=browser.id) == "unattributed"
    assert convert(browser, gdpr_consent=tc_string(purposes=(1, 2, 3, 4))) == "unattributed"
    assert [convert(browser, order="a") for _ in range(2)] == ["booked", "duplicate"]
    server.http.get(re.search(r'href="([^"]+)', bid["adm"])[1])
    assert convert(browser, order="b") == convert(browser, "/conversion/1", order="c") == "booked"
    after = server.delivery()
    gained = [after[k] - before[k] for k in ("post_view_conversions", "post_click_conversions")]
    assert gained == [1, 2]
    assert [browser.get(f"/pixel/conversion/{n}").status_code for n in (2, 3, 4)] == [403, 200, 403]


def test_after_an_opt_out_neither_the_browser_nor_its_old_id_is_used(server, browser):
    browser.get("/pixel/segment?add=41")
    copy = Browser(server, **browser.cookies)
    eventually(lambda: outcome(server, copy.id) == "bid")
    page = browser.get("/optout").text
    assert "You have opted out" in page
    assert copy.id in page
    assert (browser.id, outcome(server, copy.id)) == ("optout", "targeting")
    stranger = Browser(server)
    stranger.get("/optout")
    for each in (browser, copy, stranger):
        for path in ("/sync/google", "/sync", "/pixel/segment", "/pixel/conversion/1"):
            assert each.get(path, add="41").headers["x-result"] == "opted_out"


def test_the_api_changes_members_and_takes_any_spelling_of_an_id(server):
    def members(**body):
        return server.http.post("/api/v1/segments/41/members", json=body, headers=ADMIN)

    odd, quoted = "a/b+é%2F=", quote("a/b+é%2F=", safe="")
    assert server.http.put("/api/v1/opt-outs/gone", headers=ADMIN).status_code == 204
    refused = [{"user": "${UID}", "cause": "not_an_id"}, {"user": "GONE", "cause": "opted_out"}]
    answer = members(add=[odd, "left", "${UID}", "GONE"], remove=["left"], value=3, days=1).json()
    assert answer == {"stored": 2, "refused": refused}
    eventually(lambda: outcome(server, odd) == "bid")
    assert (segments_of(server, odd), segments_of(server, "left")) == ({41: 3}, {})
    assert server.http.delete(f"/api/v1/users/{quoted}").status_code == 401
    assert server.http.delete(f"/api/v1/users/{quoted}", headers=ADMIN).status_code == 204
    assert outcome(server, odd) == "targeting"
    assert server.http.get(f"/api/v1/users/{quoted}", headers=ADMIN).json()["erased_at"]
    for text in ("null", ""):
        assert server.http.delete(f"/api/v1/users/{text}", headers=ADMIN).status_code == 422
    assert members(add=["a"] * 1001).status_code == members(add=["a"], days=0).status_code == 422


def test_the_limits_on_a_public_port_behind_a_proxy(serve):
    limits = {"max_calls_per_second": 0.001}
    env = {"BIDDER_PUBLIC_URL": "https://ads.example/rtb"}
    server = serve(CATALOG | {"identity": limits}, "--admin-port", free_port(), env=env)
    first = server.http.get("/pixel/segment?add=41")
    assert first.headers["location"] == "/rtb/pixel/segment?cookie_check=1&add=41"
    for path in ("/pixel/segment?add=41", "/sync", "/sync/google", "/pixel/conversion/1"):
        assert server.http.get(path).status_code == 429
    user_id = re.match("bidder_id=([^;]+)", first.headers["set-cookie"])[1]
    assert Browser(server, bidder_id=user_id).get("/optout").status_code == 200
    again = Browser(server, bidder_id=user_id)
    assert (again.get("/optout").status_code, again.id) == (429, user_id)
    server.stop()
    write_catalog(server.folder, CATALOG | {"identity": {"max_opt_outs": 1}})
    server.start()
    user_id = re.match("bidder_id=([^;]+)", server.http.get("/sync").headers["set-cookie"])[1]
    page = (late := Browser(server, bidder_id=user_id)).get("/optout")
    assert (page.status_code, late.id, user_id in page.text) == (503, "optout", True)


def test_the_rate_is_kept_after_a_burst_and_when_the_clock_goes_back():
    limit = RateLimit()
    assert sum(limit.admits(100, 1000 + n / 1000) for n in range(10_000)) == 200 + 999
    assert sum(limit.admits(100, n / 1000) for n in range(1000)) == 100


@pytest.mark.parametrize(
    ("sync", "cause"),
    [
        ({}, "give url, redirect_urls or both"),
        ({"url": "https://x.example/?id=$UID"}, "needs ${USER_ID}"),
        ({"url": "http://x.example/${USER_ID}"}, "expected an https: URL"),
        ({"url": "https://${USER_ID}.example/"}, "a plain host"),
        ({"url": "https://x.example/${USER_ID}?${GDRP}"}, "${GDRP} is not one of"),
        ({"redirect_urls": ["prebid.example"]}, "expected an http"),
    ],
)
def test_a_sync_that_cannot_work_is_refused(tmp_path, sync, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        load_catalog(write_catalog(tmp_path, catalog(exchanges=[{"id": "x", "sync": sync}])))
