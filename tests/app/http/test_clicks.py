"""What ad servers append to a click's URL, and where the click then leads."""

import socket
from http.client import HTTPResponse
from urllib.parse import quote

import pytest

from tests.app.notices.helpers import links
from tests.support.builders import banner, catalog, request

SALE = "https://shoes.example/sale/a%2Fb?size=9&price=AUDIT&next=https%3A%2F%2Fother.example%2F"


def encoded(text):
    return quote(text, safe="")


def click(server, url):
    """Send the URL exactly as it is. Return the status, the result and the Location."""
    with socket.create_connection(("127.0.0.1", server.port), 30) as connection:
        connection.sendall(
            f"GET {url.removeprefix(server.url)} HTTP/1.1\r\nhost: a\r\n\r\n".encode()
        )
        with HTTPResponse(connection) as response:
            response.begin()
            return response.status, *map(response.getheader, ("x-notice-result", "location"))


@pytest.mark.parametrize(
    ("appended", "page"),
    [
        *((text, SALE) for text in (SALE, encoded(SALE), encoded(encoded(SALE)), quote(SALE))),
        *((start + text, SALE) for start in "?/&;" for text in (SALE, encoded(SALE))),
        (f"?cb=1&url={encoded(SALE)}&ord=2", SALE),
        (f"&adurl={SALE}", SALE),
        (encoded("https://shoes.example/a?b=1") + "?c=2", "https://shoes.example/a?b=1&c=2"),
        (encoded("https://shoes.example/a#b") + "?c=2", "https://shoes.example/a?c=2#b"),
        ("https:/shoes.example/merged", "https://shoes.example/merged"),
        ("//shoes.example/", "https://shoes.example/"),
        ("HTTP://WWW.Shoes.Example:8080", "http://www.shoes.example:8080"),
        (f"https://ad.server.example/c;a=1?{SALE}", f"https://ad.server.example/c;a=1?{SALE}"),
        ("https://f%C3%BCr.shoes.example/", "https://xn--fr-xka.shoes.example/"),
        (encoded("https://shoes.example/\r\nx: é"), "https://shoes.example/%0D%0Ax:%20%C3%A9"),
    ],
)
def test_a_page_of_the_advertisers_is_counted_and_followed(server, appended, page):
    url = links(server.bid(request())).click
    assert click(server, url + appended) == (302, "booked", page)
    assert click(server, url + appended) == (302, "duplicate", page)


FOREIGN = [
    *("https://other.example/", "https://notshoes.example/", "https://shoes.example.other.example"),
    *("https://shoes.example@other.example/", "https://shoes.example:1@other.example/"),
    *("https://other.example\\.shoes.example/", "https://other.example\\@shoes.example/"),
    *("https://other.example%2F.shoes.example/", "https://other.example%23.shoes.example/"),
    *("https://other.example%EF%BC%8F.shoes.example/", "https://other.example?.shoes.example"),
    *("https://other.example/shoes.example", "https:///other.example", "https://example/"),
    *("//other.example", "javascript://shoes.example/%0Aalert(1)", "data:text/html,a"),
    *("https://.shoes.example/", "https://[::1]/", "www.other.example", "%ff", "https://", "123"),
]


@pytest.mark.parametrize("page", FOREIGN)
def test_any_other_text_is_counted_and_leads_to_the_click_url(server, page):
    for appended in (page, encoded(page), f"?url={encoded(page)}"):
        status, result, location = click(server, links(server.bid(request())).click + appended)
        assert (status, result) == (302, "booked")
        assert location.startswith("https://shoes.example/f%C3%BCr?from=ad&click=")


def test_a_forged_token_leads_nowhere(server):
    url = links(server.bid(request())).click
    forged = url[:-1] + ("B" if url.endswith("A") else "A")
    assert click(server, forged + SALE) == (403, "forged", None)


def test_an_appended_page_can_ask_for_the_click_id(server):
    url, page = links(server.bid(request())).click, "https://shoes.example/?c="
    for macro in ("${CLICK_ID}", "$%7BCLICK_ID%7D"):
        assert click(server, url + page + macro)[2] == page + url.rpartition("/")[2]


def test_a_tracker_gets_a_pixel_and_shares_its_count_with_the_link(server):
    url = links(server.bid(request())).click
    response = server.http.get(url + "?pixel=1&cb=5")
    assert (response.status_code, response.headers["x-notice-result"]) == (200, "booked")
    assert response.content.startswith(b"GIF89a")
    assert click(server, url)[:2] == (302, "duplicate")


@pytest.mark.parametrize(
    ("use", "appended", "status"),
    [
        *(("image", "", 200), ("empty", "?cb=1", 200), ("image", SALE, 302)),
        *(("document", "", 302), ("iframe", "", 302)),
    ],
)
def test_a_link_that_a_browser_loads_as_a_tracker_gets_a_pixel(server, use, appended, status):
    url = links(server.bid(request())).click + appended
    response = server.http.get(url, headers={"sec-fetch-dest": use})
    assert (response.status_code, response.headers["x-notice-result"]) == (status, "booked")


def test_the_click_url_gets_the_consent_of_the_bids_request(serve):
    page = "https://ads.example/c;gdpr=%s;consent=%s;sid=%s;ord=%s?"
    click_url = page % ("${GDPR}", "${GDPR_CONSENT_755}", "${GPP_SID}", "${CACHEBUSTER}")
    server = serve(catalog(creatives=[banner(click_url=click_url)]))
    for consent in ("CQSbk4AQ.IF5w-_", "", ";GDPR=0;https://a.example/?é"):
        bid = server.bid(request(regs={"gdpr": 1, "gpp_sid": [2, 6]}, user={"consent": consent}))
        url = links(bid).click
        assert click(server, url) == (302, "booked", page % (1, encoded(consent), "2,6", bid["id"]))
        assert click(server, url + SALE) == (302, "duplicate", SALE)
