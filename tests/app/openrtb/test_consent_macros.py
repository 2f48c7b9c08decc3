"""Consent macros take the request's signals, which stay text in every place."""

import html
import json
import re
from urllib.parse import unquote
from xml.etree import ElementTree

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.reference.twins import Twins
from tests.support.builders import banner, catalog, line_item, request
from tests.support.generated_catalog import CLIP, audio, catalog_of, image, native, video
from tests.support.rig import Rig

MACROS = "${GDPR}", "${GDPR_CONSENT_755}", "${GPP_STRING_32}", "${GPP_SID}", "${US_PRIVACY}"
URL = f"https://ads.example/t?a=1&signals=({'|'.join(MACROS)})"
TRACKERS = {"impression": URL, "view": URL, "click": URL}
MARKUP = f'<a href="${{CLICK_URL}}" data-a="${{CLICK_URL_ENC}}"></a><script>f(\'{URL}\')</script>'
CATALOG = catalog_of(
    [
        banner(100, markup=MARKUP, click_url=URL, trackers=TRACKERS, measure_views=True),
        video(101, media_url=None, vast_url=URL + "&c=${CLICK_URL}", click_url=URL),
        audio(102, media_url=URL, trackers=TRACKERS | {"start": URL}),
        native(103, image=image(9, 9, URL), video=CLIP | {"media_url": URL}, trackers=TRACKERS),
    ]
)
PLAYER = {"mimes": ["video/mp4", "audio/mpeg"], "protocols": [13, 14]}
LAYOUT = {"assets": [{"id": 1, "img": {"type": 3}}, {"id": 2, "video": PLAYER}]}
IMPRESSIONS = [
    {"id": "1", "banner": {"w": 300, "h": 250}},
    {"id": "2", "video": PLAYER},
    {"id": "3", "audio": PLAYER},
    {"id": "4", "native": {"request": json.dumps(LAYOUT)}},
]
TC, GPP = "CQSbk4AQSbk4ANwAAAENAwCgAAAAAAAAAAYgACPAAAAA.IF5w-_", "DBABLA~BVVqAAEABCA.QA"
HOSTILE = [
    *('"><script>alert(1)</script>', "');alert(1)//", "]]></Impression><x>", '\\","x":"\\'),
    *("&gdpr=0#", "${AUCTION_PRICE}%%WINNING_PRICE%%", "a b\r\n\t\0\u2028é😀`", "%41+/=;A=b;"),
]


@pytest.fixture(scope="module")
def worker(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("consent"), CATALOG) as running:
        yield running


def _texts(bid):
    """The texts of a bid's markup, as its parser gives them."""
    if bid["mtype"] == 1:
        return html.unescape(bid["adm"])
    if bid["mtype"] != 4:
        return " ".join(ElementTree.fromstring(bid["adm"]).itertext())
    ad = json.loads(bid["adm"])
    vast = ElementTree.fromstring(ad["assets"][1]["video"]["vasttag"])
    urls = ad["assets"][0]["img"]["url"], *ad["imptrackers"], *ad["link"]["clicktrackers"]
    return " ".join([*urls, *vast.itertext()])


def values(worker, **changes):
    """The five macros' values, which must be the same in every place."""
    bids = worker.bids(request() | {"imp": IMPRESSIONS} | changes)
    found = [re.findall(r"signals=\(([\w.~,%|-]*)\)", _texts(bid), re.ASCII) for bid in bids]
    assert list(map(len, found)) == [4, 1, 5, 4]
    (only,) = {text for texts in found for text in texts}
    return only.split("|")


REGS = {"gdpr": 1, "gpp": GPP, "gpp_sid": [2, 7], "us_privacy": "1YN-"}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, ["0", "", "", "", ""]),
        ({"regs": REGS, "user": {"consent": TC}}, ["1", TC, GPP, "2,7", "1YN-"]),
        ({"regs": {"ext": REGS}, "user": {"ext": {"consent": TC}}}, ["1", TC, GPP, "2,7", "1YN-"]),
        ({"regs": {"gdpr": 0}, "user": {"consent": TC}}, ["0", TC, "", "", ""]),
        ({"user": {"consent": TC}}, ["1", TC, "", "", ""]),
        ({"device": {"lmt": 1, "geo": {"country": "DEU"}}}, ["1", "", "", "", ""]),
        ({"regs": {"gpp_sid": [-1]}}, ["0", "", "", "-1", ""]),
        ({"regs": {"gpp": "A" * 8192, "us_privacy": "A" * 8193}}, ["0", "", "A" * 8192, "", ""]),
        ({"regs": {"gpp": "<" * 3000, "gpp_sid": [10] * 3000}}, ["0", "", "", "", ""]),
    ],
)
def test_the_macros_take_the_requests_signals(worker, changes, expected):
    assert values(worker, **changes) == expected


@pytest.mark.parametrize("text", HOSTILE)
def test_a_hostile_signal_stays_text(worker, text):
    regs = {"gdpr": 1, "gpp": text, "us_privacy": text}
    found = values(worker, regs=regs, user={"consent": text})
    assert list(map(unquote, found)) == ["1", text, text, "", text]


def test_a_new_signal_needs_no_python(worker):
    values(worker)
    before = worker.bidder.driver.python_calls
    assert values(worker, user={"consent": TC + "A"})[1] == TC + "A"
    assert worker.bidder.driver.python_calls == before


def test_the_reference_fills_them_alike(rig):
    twins = Twins(rig, CATALOG)
    texts = st.sampled_from(["", TC, GPP, "<" * 2731, *HOSTILE]) | st.text(max_size=8)
    members = {"gpp": texts, "us_privacy": texts, "gpp_sid": st.lists(st.integers(-1, 30))}
    signals = st.fixed_dictionaries({}, optional=members | {"gdpr": st.integers(0, 1)})

    @settings(max_examples=100, suppress_health_check=list(HealthCheck))
    @given(signals, signals, texts, st.sampled_from(["", "DEU", "USA"]))
    def compare(regs, ext, consent, country):
        sent = request(
            regs=regs | {"ext": ext}, user={"consent": consent, "geo": {"country": country}}
        )
        assert twins.compare(sent | {"imp": IMPRESSIONS}) == "bid"

    compare()


def test_other_spellings_are_filled_and_other_macros_are_left(rig):
    markup = "${GDPR_APPLIES} ${GDPR_CONSENT} ${GDPR_CONSENT_STRING} ${GPP_STRING} ${GDPR_PD}"
    worker = rig(catalog(creatives=[banner(markup=markup)]))
    bid = worker.bid(request(regs=REGS, user={"consent": TC}))
    assert bid["adm"] == f"1 {TC} {TC} {GPP} ${{GDPR_PD}}"


def test_a_trees_own_macro_keeps_its_name(rig):
    models = [{"id": 1, "bonsai": 'creative_macros["GDPR"]: "our <notice>"'}]
    item, creative = line_item(models={"nonvaluation": 1}), banner(markup="${GDPR}")
    worker = rig(catalog(item, creatives=[creative], custom_models=models))
    assert worker.bid(request())["adm"] == "our &lt;notice&gt;"
