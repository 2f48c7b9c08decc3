from urllib.parse import parse_qsl

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.http.routes.notices import read_query
from tests.app.notices.helpers import links, lost
from tests.support.builders import request
from tests.support.processes import eventually


def answer(response):
    return response.status_code, response.headers["x-notice-result"]


@pytest.mark.parametrize("method", ["GET", "POST"])
def test_notices_by_either_method(server, method):
    before, bid = server.delivery(), server.bid(request())
    counted = server.metric("notices_total", kind="billing", result="duplicate")
    urls = [bid["nurl"], bid["burl"], bid["burl"], lost(bid, 1010)]
    responses = [
        server.http.request(method, url.replace("${AUCTION_PRICE}", "1.25"), content=b"{junk")
        for url in urls
    ]
    assert list(map(answer, responses)) == [
        (204, result) for result in ("noted", "booked", "duplicate", "noted")
    ]
    assert not any("content-length" in response.headers for response in responses)
    assert server.delivery()["media_cost_nanos"] - before["media_cost_nanos"] == 1_250_000
    assert server.metric("notices_total", kind="billing", result="duplicate") == counted + 1


@pytest.mark.parametrize(
    ("price", "anomaly"),
    [("9", "price_above_bid"), ("", "price_unknown"), ("${AUCTION_PRICE}", "price_unknown")],
)
def test_an_odd_price_is_counted_once(server, price, anomaly):
    before, url = (
        server.metric("notice_oddities_total", oddity=anomaly),
        server.bid(request())["burl"],
    )
    assert [server.notify(url, price).status_code for _ in range(2)] == [204, 204]
    assert server.metric("notice_oddities_total", oddity=anomaly) == before + 1


def test_audit_and_forgery(server):
    url = server.bid(request())["burl"]
    assert answer(server.notify(url, "AUDIT")) == (204, "test")
    assert answer(server.notify(url.replace("/billing/", "/win/"), 1)) == (403, "forged")
    assert answer(server.http.get("/notice/billing/%00%ff")) == (403, "forged")


def test_a_browser_gets_a_pixel_that_is_never_cached(server):
    tracking = links(server.bid(request(), "/bid/pixel"))
    for url in (tracking.impression, tracking.view):
        response = server.notify(url, 1)
        assert answer(response) == (200, "booked")
        assert response.content.startswith(b"GIF89a")
        assert response.headers["content-type"] == "image/gif"
        assert response.headers["cache-control"] == "no-store"


def test_a_click_goes_only_to_the_creatives_url_and_its_id_converts(server):
    before, url = server.delivery(), links(server.bid(request())).click
    click_id = url.rpartition("/")[2]
    for result in ("booked", "duplicate"):
        response = server.http.get(url + "?url=//attacker.example&redirect=//attacker.example")
        assert answer(response) == (302, result)
        page = f"https://shoes.example/f%C3%BCr?from=ad&click={click_id}#top"
        assert response.headers["location"] == page
    for method, result in (("POST", "booked"), ("GET", "duplicate")):
        assert answer(server.http.request(method, f"/conversion/1?click={click_id}")) == (
            200,
            result,
        )
    after = server.delivery()
    assert [after[name] - before[name] for name in ("clicks", "conversions")] == [1, 1]
    assert answer(server.http.get(url[:-1])) == (403, "forged")
    assert answer(server.http.get(f"/conversion/{10**30}?click={click_id}")) == (403, "forged")


def test_once_expired_a_notice_is_gone_but_a_click_still_arrives(server):
    bid = server.bid(request(), "/bid/brief")
    eventually(lambda: server.notify(bid["nurl"], 1).status_code == 410)
    assert answer(server.notify(bid["burl"], 1)) == (410, "expired")
    assert answer(server.http.get(links(bid).click)) == (302, "expired")


def test_the_schema_gives_the_pixels_true_type(server):
    paths = server.http.get("/openapi.json").json()["paths"]
    sent = server.http.get("/conversion/1").headers["content-type"]
    for path in ("/notice/{kind}/{token}", "/conversion/{advertiser_id}"):
        for operation in paths[path].values():
            assert [*operation["responses"]["200"]["content"]] == [sent] == ["image/gif"]


@given(st.text("ab41=&;+%\xe9 ", max_size=12))
def test_a_query_is_read_as_the_standard_library_reads_it(text):
    assert read_query(text.encode("latin-1")) == dict(parse_qsl(text))
