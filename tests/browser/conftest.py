"""A real Chromium on real servers. Set CHROMIUM to its path if it is not on PATH."""

import os
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.browser.world import CATALOG, READ_TOKEN, call, send_traffic
from tests.support.server import ADMIN_TOKEN, Server

DESKTOP = {"width": 1280, "height": 900}
_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
_FLAGS += [
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.*, EXCLUDE localhost",
    "--no-proxy-server",
]

expect.set_options(timeout=20_000)


@pytest.fixture(scope="session")
def chromium():
    """The options that start it."""
    names = (
        [os.environ["CHROMIUM"]] if os.environ.get("CHROMIUM") else ["chromium", "chromium-browser"]
    )
    path = next(filter(None, map(shutil.which, names)), None)
    if not path:
        cause = f"{names[0]} was not found: `apt-get install chromium`, or set CHROMIUM to its path"
        pytest.exit(cause, 1)
    return {"executable_path": path, "args": _FLAGS}


@pytest.fixture(scope="session")
def browser(chromium):
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(**chromium)


@pytest.fixture(scope="session")
def server(browser, tmp_path_factory):
    """Two workers that have had some traffic. A test undoes what it changes."""
    folder, env = tmp_path_factory.mktemp("console"), {"BIDDER_READ_TOKEN": READ_TOKEN}
    with Server(folder, CATALOG, "--workers", 2, env=env) as running:
        send_traffic(running)
        yield running
        assert "Traceback" not in running.log


@pytest.fixture
def api(server):
    return lambda *arguments, **options: call(server, *arguments, **options)


@pytest.fixture
def visit(browser):
    """`visit(server, "#/explain")` is a signed-in page. The test fails if a script throws, breaks
    the content security policy, runs from a name, or calls another origin."""
    contexts, faults = [], []

    def open_page(server, place="", token=ADMIN_TOKEN, size=DESKTOP, **options):
        contexts.append(browser.new_context(viewport=size, **options))
        page = contexts[-1].new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda r: r.url.startswith(server.url) or faults.append(r.url))
        page.on("console", lambda m: "Failed to load resource" in m.text or faults.append(m.text))
        page.goto(f"{server.url}/console" + (f"#token={token}" if token else ""))
        if token:
            expect(page.get_by_role("heading", name="Overview")).to_be_visible()
        if place:
            page.goto(f"{server.url}/console{place}")
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not faults


@pytest.fixture
def loopback_page(browser):
    """A page whose requests beyond loopback are blocked. One, or a throw, fails the test."""
    context, faults = browser.new_context(viewport=DESKTOP), []

    def block(route):
        faults.append(route.request.url)
        route.abort()

    context.route(re.compile(r"^(?!http://127\.0\.0\.1:\d+/)"), block)
    context.on("weberror", lambda error: faults.append(error.error))
    yield context.new_page()
    context.close()
    assert not faults
