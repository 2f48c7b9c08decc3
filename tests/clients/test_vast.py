"""Every kind of VAST is valid by the IAB's schemas, and a real client plays and tracks it."""

from functools import cache
from pathlib import Path

import pytest
from lxml import etree

from tests.clients.node import run_node
from tests.support.server import Server
from tests.support.third_party import ThirdParty
from tests.support.vast_ads import KINDS, VERSIONS, vast_catalog

SCHEMAS = Path(__file__).parents[3] / "shared" / "iab" / "vast"
SCHEMA_FILES = {
    "2.0": "vast_2.0.1.xsd",
    "3.0": "vast3_draft.xsd",
    "4.0": "vast4.xsd",
    "4.1": "vast_4.1.xsd",
    "4.2": "vast_4.2.xsd",
    "4.3": "vast_4.2.xsd",  # That folder has none for 4.3.
}
SIGNALS = {"regs": {"gdpr": 1}, "user": {"consent": "CQSbk4AQ.IF5w-_]]>&"}}
QUERY = "gdpr=1&consent=CQSbk4AQ.IF5w-_%5D%5D%3E%26"
PLAYED = (
    "creative_view start first_quartile midpoint third_quartile complete mute unmute pause resume"
)
WRAPPED = """<VAST version="2.0"><Ad id="1"><InLine><AdSystem>Ads</AdSystem><AdTitle>Shoes</AdTitle>
<Impression>{origin}/wrapped</Impression><Creatives><Creative><Linear><Duration>00:00:20</Duration>
<VideoClicks><ClickThrough>{origin}/shop</ClickThrough></VideoClicks><MediaFiles>
<MediaFile delivery="progressive" type="video/mp4" width="640" height="360">
{origin}/b.mp4</MediaFile>
</MediaFiles></Linear></Creative></Creatives></InLine></Ad></VAST>"""


@pytest.fixture(scope="module")
def ad_server():
    with ThirdParty() as party:
        party.files["/vast.xml"] = WRAPPED.format(origin=party.url)
        yield party


@pytest.fixture(scope="module")
def server(ad_server, tmp_path_factory):
    catalog = vast_catalog(ad_server.url, exchanges=[{"id": "default", "bill_on": "pixel"}])
    with Server(tmp_path_factory.mktemp("vast"), catalog) as running:
        yield running
        assert "Traceback" not in running.log


@cache
def schema_of(version):
    return etree.XMLSchema(file=str(SCHEMAS / SCHEMA_FILES[version]))


@pytest.mark.skipif(not SCHEMAS.is_dir(), reason="the IAB's schemas are not in ../shared/iab/vast")
@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_the_document_is_valid(server, kind, version):
    document = kind.document(server.bid(kind.request(version, **SIGNALS)))
    schema_of(version).assertValid(etree.fromstring(document.encode()))


def _expected_trackers(kind, version):
    """A native ad has its impression, view and click trackers outside its VAST."""
    events = PLAYED.split()
    if kind.medium != "native":
        events += ["impression", "click", *(["view"] if version >= "4" else [])]
    return sorted(f"/track/{e}/{n}?{QUERY}" for e in events for n in "ab" if kind.has_trackers)


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_the_client_plays_each_version_and_fires_its_trackers(server, ad_server, kind):
    bids = [server.bid(kind.request(version, **SIGNALS)) for version in VERSIONS]
    documents = [kind.document(bid).replace("${AUCTION_PRICE}", "1.5") for bid in bids]
    ad_server.targets.clear()
    plays = run_node("play_vast.js", documents)

    file, seconds = ("/b.mp4", 20) if kind.wraps else ("/a.mp4?x=1&y=2", kind.id)
    for play in plays:
        assert (play["file"], play["seconds"]) == (ad_server.url + file, seconds)
        assert {pixel["status"] for pixel in play["pixels"]} == {200}
        own = [call["result"] for call in play["pixels"] + play["links"] if call["result"]]
        assert own == ["booked"] * 4
        (link,) = play["links"]
        assert link["location"] == (None if kind.wraps else "https://shoes.example/")
    expected = [target for version in VERSIONS for target in _expected_trackers(kind, version)]
    assert sorted(ad_server.calls("/track/")) == sorted(expected)
    tags = [f"/vast.xml?gdpr=1&cb={bid['id']}" for bid in bids if kind.wraps]
    assert ad_server.calls("/vast.xml") == tags
    delivery = server.delivery(kind.id)
    counts = [delivery[name] for name in ("impressions", "views", "clicks", "completions")]
    assert counts == [len(VERSIONS)] * 4
    assert delivery["media_cost_nanos"] == len(VERSIONS) * 1_500_000
