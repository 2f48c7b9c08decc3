"""Banners in a real page: the built-in scripts, and the examples' links."""

import html
import re
from pathlib import Path

import pytest

from tests.app.notices.helpers import links
from tests.support.builders import banner, catalog, request
from tests.support.processes import eventually
from tests.support.server import Server
from tests.support.third_party import ThirdParty

ROOT = Path(__file__).parents[2]
MARKUP = '<a href="${CLICK_URL}" style="display:block;width:300px;height:250px">Shoes</a>'
HOSTILE = "\"'></script><script>throw 1</script> &a=1"


@pytest.fixture(scope="module")
def site():
    with ThirdParty() as party:
        yield party


@pytest.fixture(scope="module")
def bidder(site, tmp_path_factory):
    events = "impression", "view", "click"
    trackers = {
        e: f"{site.url}/track/{e}?id=${{CACHEBUSTER}}&c=${{GDPR_CONSENT_1}}" for e in events
    }
    creative = banner(
        markup=MARKUP, click_url=f"{site.url}/shop", trackers=trackers, measure_views=True
    )
    with Server(tmp_path_factory.mktemp("banners"), catalog(creatives=[creative])) as running:
        yield running


def show(page, site, body):
    site.files["/"] = f'<!doctype html><body style="margin:0">{body}'
    site.targets.clear()
    page.goto(site.url)


def wait_for(page, condition):
    eventually(lambda: page.wait_for_timeout(50) or condition())


@pytest.mark.parametrize("is_framed", [False, True], ids=["in the page", "in a foreign frame"])
def test_a_view_is_half_of_the_banner_for_a_second(loopback_page, site, bidder, is_framed):
    page, views = loopback_page, bidder.delivery()["views"]
    ad = bidder.bid(request(user={"consent": HOSTILE}))["adm"]
    if is_framed:
        inner = html.escape(f'<body style="margin:0">{ad}')
        frame = 'sandbox="allow-scripts" width="300" height="250" frameborder="0"'
        ad = f'<iframe {frame} srcdoc="{inner}"></iframe>'
    top = page.viewport_size["height"] - 120
    show(page, site, f'<div style="height:{top}px"></div>{ad}<div style="height:2000px"></div>')
    wait_for(page, lambda: site.calls("/track/impression"))
    page.wait_for_timeout(1500)
    assert site.calls("/track/view") == []
    scrolled_at = page.evaluate("scrollTo(0, 10), performance.now()")
    wait_for(page, lambda: site.calls("/track/view"))
    assert page.evaluate("performance.now()") - scrolled_at >= 1000
    wait_for(page, lambda: bidder.delivery()["views"] == views + 1)


def test_a_banner_that_is_hidden_or_only_glimpsed_has_no_view(loopback_page, site, bidder):
    page, styles = loopback_page, ("display:none", "height:0;overflow:hidden", "")
    ads = [f'<div style="{style}">{bidder.bid(request())["adm"]}</div>' for style in styles]
    leave = "<script>setTimeout(() => scrollTo(0, 1000), 300)</script>"
    show(page, site, f'{"".join(ads)}{leave}<div style="height:3000px"></div>')
    page.wait_for_timeout(2000)
    assert site.calls("/track/view") == []


def test_click_trackers_are_called_for_the_banners_own_links_only(loopback_page, site, bidder):
    page, other = loopback_page, '<a href="#a">Other</a>'
    first, second = bidder.bid(request()), bidder.bid(request(user={"consent": "a b"}))
    show(page, site, other + first["adm"] + second["adm"] + other)
    for link in page.get_by_role("link", name="Other").all():
        link.click()
    page.get_by_role("link", name="Shoes").last.click()
    page.wait_for_url(f"{site.url}/shop")
    wait_for(page, lambda: site.calls("/track/click"))
    assert site.calls("/track/click") == [f"/track/click?id={second['id']}&c=a%20b"]


def test_a_click_url_that_a_tag_uses_as_a_pixel_does_not_load_the_shop(loopback_page, site, bidder):
    clicks, url = bidder.delivery()["clicks"], links(bidder.bid(request())).click
    show(loopback_page, site, f'<img src="{url}">')
    assert loopback_page.evaluate("document.images[0].naturalWidth") == 1
    assert (bidder.delivery()["clicks"], site.calls("/shop")) == (clicks + 1, [])


def test_every_example_opens_its_page_outside_the_slot():
    files = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("config/*.yaml")]
    files += [*ROOT.glob("app/**/*.yaml"), *ROOT.glob("app/**/*.py")]
    tags = [tag for f in files for tag in re.findall(r"<a [^>]*CLICK_URL[^>]*>", f.read_text())]
    assert len(tags) > 10
    assert [tag for tag in tags if 'target="_blank"' not in tag] == []
