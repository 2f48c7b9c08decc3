import pytest

from tests.support.builders import banner, catalog
from tests.support.server import Server

EXCHANGES = [
    {"id": "default"},
    {"id": "guarded", "secret": {"env": "GUARDED_SECRET"}},
    {"id": "seated", "seat": "seat-9"},
    {"id": "zipped", "gzip": True},
    {"id": "polite", "no_bid_status": 200},
    {"id": "pixel", "bill_on": "pixel"},
    {"id": "brief", "notice_hours": 0.0001},
    {"id": "page", "allowed_origins": ["HTTPS://News.example:443/"]},
    {"id": "any-page", "allowed_origins": ["*"]},
]


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    """Shared, so a test looks at how its counters change and not at where they stand."""
    creative = banner(click_url="https://shoes.example/für?from=ad&click=${CLICK_ID}#top")
    document = catalog(exchanges=EXCHANGES, creatives=[creative])
    document["advertisers"][0]["click_domains"] = ["server.example"]
    env = {"GUARDED_SECRET": "s3+cret/=\n"}
    with Server(tmp_path_factory.mktemp("service"), document, env=env) as running:
        yield running
        assert "Traceback" not in running.log
