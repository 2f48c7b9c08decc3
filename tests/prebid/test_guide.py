"""The manual's page on Prebid.js, run in Chromium. Only its two ports are changed."""

import json
import subprocess
from pathlib import Path

from playwright.sync_api import expect

from tests.support.doc_pages import DOCS, parse
from tests.support.processes import eventually
from tests.support.third_party import ThirdParty

HERE = Path(__file__).parent
BLOCKS = [t.content for t in parse(DOCS / "how-to/connect-prebid.md") if t.type == "fence"]
CATALOG, TAG, ADAPTER, PAGE, COMMANDS = BLOCKS
INSTALL, BUILD, *_ = COMMANDS.splitlines()


def test_the_guide_installs_the_versions_that_are_tested():
    pins = json.loads((HERE / "package.json").read_text())["dependencies"]
    assert {*INSTALL.split()[2:]} == {f"{name}@{version}" for name, version in pins.items()}


def _bundle(folder, bidder_url):
    (folder / "node_modules").symlink_to(HERE / "node_modules")
    (folder / "adapter.js").write_text(ADAPTER.replace("http://127.0.0.1:8080", bidder_url))
    subprocess.run(BUILD.split(), cwd=folder, check=True, timeout=300)
    return (folder / "bundle.js").read_text()


def test_each_ad_is_rendered_and_its_events_are_booked_once(serve, loopback_page, tmp_path):
    with ThirdParty() as site:
        (tmp_path / "catalog.yaml").write_text(CATALOG.replace("http://127.0.0.1:8000", site.url))
        server, page = serve(tmp_path / "catalog.yaml"), loopback_page
        site.files = {"/": PAGE, "/tag.html": TAG, "/bundle.js": _bundle(tmp_path, server.url)}

        def counts():
            names = "impressions", "views", "clicks"
            return [[server.delivery(item)[name] for name in names] for item in (7, 8)]

        page.goto(site.url)
        ad = page.frame_locator("#banner").frame_locator("iframe").frame_locator("iframe")
        native = page.frame_locator("#native")
        expect(native.get_by_text("Sponsored by Example Shoes")).to_be_visible()
        expect(ad.get_by_role("link", name="Shoes on sale")).to_be_visible()
        eventually(lambda: page.wait_for_timeout(50) or counts() == [[1, 1, 0]] * 2)
        for frame, query in [(ad, "?from=banner&size=9"), (native, "?from=native")] * 2:
            with page.context.expect_page() as opened:
                frame.get_by_role("link").click()
            opened.value.wait_for_url(f"{site.url}/{query}")
            opened.value.close()
        assert counts() == [[1, 1, 1]] * 2

        prices = page.evaluate("pbjs.getAllWinningBids().map(bid => bid.cpm)")
        cost_nanos = sum(server.delivery(item)["media_cost_nanos"] for item in (7, 8))
        assert cost_nanos == round(sum(prices) * 10**6)
        assert server.metric("notice_oddities_total") == 0
        # The ledger dropped no repeat but the second clicks, which this test made.
        assert server.metric("notices_total", result="duplicate") == 2
        assert server.metric("notices_total", result="forged") == 0
