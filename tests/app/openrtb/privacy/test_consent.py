"""The bit-packed strings, as the compiled path and the plain reference both read them.

`us_sections.json` was encoded with the IAB's library, @iabgpp/cmpapi 3.2.0: for each US section,
a string with no opt-out, and one for each field that opts out.
"""

import json
from datetime import UTC, datetime
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.engine.workspace import PrivacySignal
from tests.app.openrtb.privacy import encoder
from tests.app.openrtb.privacy.encoder import (
    FORBIDDEN,
    NEEDS_CONSENT,
    NEEDS_INTEREST,
    VENDOR,
    tc_string,
)
from tests.reference import consent
from tests.reference.consent import gpp_sections
from tests.support.builders import catalog, request
from tests.support.rig import Rig

US_SECTIONS = json.loads(Path(__file__).with_name("us_sections.json").read_text())
RANGE_CODED = "CQKjTcAQKjTcAAKABBENBQFoAPIAAEIAAAYgF5wAoAFAAYAvMAAAAIgACAAs"
"""Purposes 1-4 and 7; vendors 10-12 and 755; purpose 4 is forbidden to vendor 11."""
BY_INTEREST = {"purposes": (1, 3, 4), "interest_purposes": (2,), "interest_vendors": (VENDOR,)}


@pytest.fixture(scope="module")
def is_tracked(tmp_path_factory):
    """Returns whether a bidder with this vendor id tracks the user of a request."""
    with Rig(tmp_path_factory.mktemp("consent"), catalog()) as worker:

        def is_tracked(vendor=VENDOR, **members):
            worker.bidder.catalog.lookups.settings["tcf_vendor_id"] = vendor
            assert worker.outcome(request(test=1, **members)) == "bid"
            return worker.bidder.driver.workspace.context["privacy_signal"][0] == PrivacySignal.NONE

        yield is_tracked


@pytest.fixture(scope="module")
def tcf_permits(is_tracked):
    def permits(text, vendor):
        expected = consent.tcf_permits(text, vendor)
        assert is_tracked(vendor, regs={"gdpr": 1}, user={"consent": text}) == expected
        return expected

    return permits


@pytest.fixture(scope="module")
def section_opts_out(is_tracked):
    def opts_out(section, text):
        expected = consent.gpp_section_opts_out(section, text)
        assert is_tracked(regs={"gpp": encoder.gpp_string({section: text})}) != expected
        return expected

    return opts_out


@pytest.mark.parametrize(
    ("text", "permitted"),
    [
        pytest.param("CQSbk4AQSbk4ANwAAAENAwCgAAAAAAAAAAYgACPAAAAA", [], id="no purposes"),
        pytest.param("COzTVhaOzTVhaGvAAAENAiCIAP_AAH_AAAAAAEEUACCKAAA", [], id="global scope"),
        pytest.param(RANGE_CODED, [10, 12, 755], id="ranges"),
        pytest.param(RANGE_CODED + ".IAAA.YAAAAAAAAAAA", [10, 12, 755], id="later segments"),
        pytest.param(f" {RANGE_CODED}==\n", [10, 12, 755], id="padded"),
    ],
)
def test_known_tc_strings(tcf_permits, text, permitted):
    assert [vendor for vendor in range(1, 800) if tcf_permits(text, vendor)] == permitted


def test_a_published_bit_field_reads_once_it_is_made_service_specific(tcf_permits):
    text = "COzTVhaOzTVhaGvAAAENAiCIAP_AAH_AAAAAAEEUACCKAAA"
    character = encoder.ALPHABET[encoder.ALPHABET.index(text[23]) | 0b100000]  # Bit 138.
    text = text[:23] + character + text[24:]
    assert [vendor for vendor in range(1, 20) if tcf_permits(text, vendor)] == [2, 6, 8]


@given(st.sets(st.integers(1, 40)), st.sets(st.integers(1, 40)), st.booleans())
def test_consenting_vendors_less_restricted_ones_are_permitted(
    tcf_permits, vendors, restricted, as_ranges
):
    text = tc_string(
        vendors=vendors,
        interest_vendors={5, 6, 44},
        restrictions=[(7, FORBIDDEN, {1, 2, 3}), (3, FORBIDDEN, restricted)],
        as_ranges=as_ranges,
    )
    assert {vendor for vendor in range(1, 50) if tcf_permits(text, vendor)} == vendors - restricted


@pytest.mark.parametrize("as_ranges", [False, True])
@pytest.mark.parametrize(
    ("fields", "permits"),
    [
        ({}, True),
        *(({"purposes": {1, 2, 3, 4} - {n}}, False) for n in (1, 2, 3, 4)),
        ({"vendors": (VENDOR - 1, VENDOR + 1)}, False),
        ({"vendors": (), "interest_vendors": (VENDOR,), "interest_purposes": (1, 2, 3, 4)}, False),
        (BY_INTEREST, True),
        (BY_INTEREST | {"interest_vendors": (1,)}, False),
        (BY_INTEREST | {"interest_purposes": (7,)}, False),
        (BY_INTEREST | {"purposes": (1, 3), "interest_purposes": (2, 4)}, False),
        (BY_INTEREST | {"restrictions": [(2, NEEDS_CONSENT, (VENDOR,))]}, False),
        (BY_INTEREST | {"restrictions": [(2, NEEDS_INTEREST, (VENDOR,))]}, True),
        (BY_INTEREST | {"restrictions": [(2, FORBIDDEN, (VENDOR,))]}, False),
        *(({"restrictions": [(n, FORBIDDEN, range(700, 800))]}, False) for n in (1, 2, 3, 4)),
        ({"restrictions": [(2, NEEDS_INTEREST, (VENDOR,))]}, False),
        ({"restrictions": [(4, NEEDS_CONSENT, (VENDOR,))]}, True),
        ({"version": 1}, False),
        ({"is_service_specific": False}, False),
        ({"policy": 3, "created": datetime(2023, 9, 30, 23, 59, 59, tzinfo=UTC)}, True),
        ({"policy": 3, "created": datetime(2023, 10, 1, tzinfo=UTC)}, False),
        ({"policy": 4, "created": datetime(2023, 10, 1, tzinfo=UTC)}, True),
    ],
)
def test_what_a_tc_string_must_grant(tcf_permits, fields, permits, as_ranges):
    assert tcf_permits(tc_string(**fields, as_ranges=as_ranges), VENDOR) is permits


def test_a_tc_string_that_is_cut_short_is_no_consent(tcf_permits):
    assert not any(tcf_permits(RANGE_CODED[:length], 755) for length in range(len(RANGE_CODED)))


@pytest.mark.parametrize("text", ["Y29uc2VudCBkYXRh", "${GDPR_CONSENT_755}", "é" * 60, "C" * 10**5])
def test_junk_is_no_consent(tcf_permits, text):
    assert not tcf_permits(text, VENDOR)


@pytest.mark.parametrize(
    ("header", "ids"), [("DBABM", [2]), ("DBACNY", [2, 6]), ("DBABjw", [5, 6]), ("DBABLA", [7])]
)
def test_published_gpp_headers(header, ids):
    texts = [f"section{n}" for n in ids]
    assert gpp_sections("~".join([header, *texts])) == dict(zip(ids, texts, strict=True))


@given(st.sets(st.integers(1, 40)))
def test_any_gpp_header(is_tracked, ids):
    sections = {n: f"section{n}" for n in ids}
    assert gpp_sections(encoder.gpp_string(sections)) == sections
    for us_privacy in ("1YNN", "1YYN"):
        regs = {"gpp": encoder.gpp_string(sections | {6: us_privacy}), "gpp_sid": [6]}
        assert is_tracked(regs=regs) == (us_privacy == "1YNN")


@pytest.mark.parametrize(
    "text",
    [
        pytest.param("DBACNY~one", id="a section too few"),
        pytest.param("DBABM~one~two", id="a section too many"),
        pytest.param("CBABM~one", id="not a header"),
        pytest.param("DBAB~one", id="cut short"),
        pytest.param("DBAB" + "A" * 16_000 + "w~one", id="an id of thousands of digits"),
        pytest.param("DBABLA~CVVqAAAAAABA" + ".QA" * 80_000, id="too long"),
    ],
)
def test_unreadable_gpp_strings(is_tracked, text):
    assert gpp_sections(text) is None
    assert not is_tracked(regs={"gpp": text, "gpp_sid": [2], "gdpr": 0})


@pytest.mark.parametrize("case", US_SECTIONS, ids=lambda case: case["name"])
def test_us_sections(section_opts_out, case):
    def opts_out(text):
        return section_opts_out(case["section"], gpp_sections(text)[case["section"]])

    assert not opts_out(case["allows"])
    assert [field for field, text in case["forbids"].items() if not opts_out(text)] == []


@pytest.mark.parametrize("section", [25, 26, 27])
def test_sensitive_data_consents_are_not_taken_for_gpc(section_opts_out, section):
    consents = encoder.text_of("01" + "10" * 7)
    assert not section_opts_out(section, f"BRWg.{consents}")


@pytest.mark.parametrize(
    ("section", "text"), [(5, "BVoAABA"), (99, "BVoAABA"), (7, "BV"), (8, "?")]
)
def test_a_section_that_cannot_be_read_opts_out(section_opts_out, section, text):
    assert section_opts_out(section, text)
