from contextlib import ExitStack, closing

import pytest

from app.catalog_service import file_watcher
from tests.app.catalog_service.helpers import READ_TOKEN, Node, api
from tests.support.builders import catalog, line_item
from tests.support.server import Server

PRICE_KEY = "c2VjcmV0LXByaWNlLWtleS1vZi0zMi1ieXRlcy0hISE="
NAMED_TOKEN = "a-named-token=="
SECRETS = ("exchange-sesame", "conversion-sesame", "environment-sesame", PRICE_KEY)


@pytest.fixture(scope="package")
def running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("admin")
    (folder / "spam.txt").write_text("spam.example\n")
    (folder / "private.txt").write_text("private.example\n")
    keys = {"encryption_key": PRICE_KEY, "integrity_key": PRICE_KEY}
    document = catalog(
        line_item(name="Light shoes", targeting={"domain": {"exclude_file": "spam.txt"}}),
        exchanges=[
            {"id": "default"},
            {"id": "guarded", "secret": SECRETS[0], "price_encryption": keys},
            {"id": "named", "secret": {"env": "NAMED_SECRET"}},
        ],
    )
    document["advertisers"][0]["attribution"] = {"secret": SECRETS[1]}
    env = {"BIDDER_READ_TOKEN": READ_TOKEN, "NAMED_SECRET": SECRETS[2]}
    env["BIDDER_ADMIN_TOKENS"] = f"script=another-token, ad ops={NAMED_TOKEN}"
    with Server(folder, document, env=env) as server:
        yield server
        assert "Traceback" not in server.log


@pytest.fixture
def admin(running):
    """The shared server's API. Its catalog and its switch are put back after each test."""
    with api(running.url) as client:
        yield client
        client.post("/catalog/reload", json={"edits": "discard"}).raise_for_status()
        client.put("/stop", json={"stopped": False}).raise_for_status()


@pytest.fixture
def reader(running):
    with api(running.url, READ_TOKEN) as client:
        yield client


@pytest.fixture
def node(tmp_path, monkeypatch):
    """`node(catalog, name)` is a `Node`."""
    monkeypatch.setattr(file_watcher, "_SETTLE_SECONDS", 0)
    with ExitStack() as stack:
        yield lambda *given, **options: stack.enter_context(
            closing(Node(tmp_path, *given, **options))
        )
