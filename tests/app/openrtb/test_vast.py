"""The order of VAST's elements. `make clients` also checks it against the IAB's schemas."""

from xml.etree import ElementTree

import pytest

from tests.support.builders import catalog, request
from tests.support.generated_catalog import video
from tests.support.rig import Rig
from tests.support.vast_ads import KINDS, VERSIONS, Kind, vast_catalog

BEFORE_4 = {
    "InLine": "AdSystem AdTitle Error Impression Creatives",
    "Wrapper": "AdSystem VASTAdTagURI Error Impression Creatives",
    "Creative": "Linear",
    "Linear": "Duration TrackingEvents VideoClicks MediaFiles",
    "VideoClicks": "ClickThrough ClickTracking",
}
FROM_4 = {
    "InLine": "AdSystem Error Impression ViewableImpression AdServingId AdTitle Creatives",
    "Wrapper": "AdSystem Error Impression ViewableImpression Creatives VASTAdTagURI",
    "Creative": "Linear UniversalAdId",
    "Linear": "TrackingEvents Duration MediaFiles VideoClicks",
    "VideoClicks": "ClickTracking ClickThrough",
}
IN_EVERY_VERSION = "creativeView start firstQuartile midpoint thirdQuartile complete"
IN_EVERY_VERSION += " mute unmute pause resume rewind"


@pytest.fixture(scope="module")
def parsed(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("vast"), vast_catalog()) as worker:
        yield lambda kind, version: ElementTree.fromstring(
            kind.document(worker.bid(kind.request(version)))
        )


@pytest.mark.parametrize("version", VERSIONS)
def test_elements_stand_in_the_schemas_order_and_namespace(parsed, version):
    namespace, orders = ("", BEFORE_4) if version < "4" else ("{http://www.iab.com/VAST}", FROM_4)
    for kind in KINDS:
        root = parsed(kind, version)
        assert (root.tag, root.get("version")) == (f"{namespace}VAST", version)
        for parent, order in orders.items():
            if parent == ("InLine" if kind.wraps else "Wrapper"):
                continue
            (element,) = root.iter(namespace + parent)
            names = [child.tag.removeprefix(namespace) for child in element]
            assert names == sorted(names, key=order.split().index), kind
        assert len(root.findall(".//{*}Error")) <= (1 if version < "4" else 2)


@pytest.mark.parametrize(
    ("version", "others"),
    [
        ("2.0", "fullscreen close"),
        ("3.0", "skip fullscreen exitFullscreen closeLinear"),
        ("4.0", "skip playerExpand playerCollapse close"),
        ("4.2", "skip playerExpand playerCollapse closeLinear"),
    ],
)
def test_an_event_has_its_versions_name_or_is_left_out(parsed, version, others):
    root = parsed(Kind("video", wraps=False, has_trackers=True), version)
    events = {element.get("event") for element in root.findall(".//{*}Tracking")}
    assert events == {*IN_EVERY_VERSION.split(), *others.split()}


def test_only_a_link_redirects(parsed):
    for kind in KINDS:
        root = parsed(kind, "4.2")
        own = [e for e in root.find(".//{*}VideoClicks") if "/notice/click/" in e.text]
        assert [(e.tag.partition("}")[2], e.text.endswith("?pixel=1")) for e in own] == [
            ("ClickTracking", True) if kind.wraps else ("ClickThrough", False)
        ]


@pytest.mark.parametrize(
    ("mime", "api"), [("application/javascript", "VPAID"), ("video/mp4", None)]
)
def test_a_vpaid_file_says_so(rig, mime, api):
    worker = rig(catalog(creatives=[video(mime=mime, apis=[2])]))
    bid = worker.bid(request({"banner": None, "video": {"mimes": [mime], "api": [2]}}))
    assert ElementTree.fromstring(bid["adm"]).find(".//MediaFile").get("apiFramework") == api
