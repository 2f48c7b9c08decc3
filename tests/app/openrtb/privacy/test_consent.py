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

from app.catalog.schema.sections import Privacy
from app.engine.consent.checker import ConsentChecker
from app.engine.consent.records import VERDICT_FIELDS, PrivacySignal
from app.engine.consent.vendors import tcf_vendors
from app.openrtb.decoding import decode_request
from tests.app.openrtb.privacy import encoder
from tests.app.openrtb.privacy.encoder import (
    FORBIDDEN,
    NEEDS_CONSENT,
    NEEDS_INTEREST,
    VENDOR,
    tc_string,
)
from tests.reference.consent import gpp_sections
from tests.reference.privacy import verdict_of
from tests.support.builders import as_bytes, catalog, request
from tests.support.rig import Rig

US_SECTIONS = json.loads(Path(__file__).with_name("us_sections.json").read_text())
RANGE_CODED = "CQKjTcAQKjTcAAKABBENBQFoAPIAAEIAAAYgF5wAoAFAAYAvMAAAAIgACAAs"
"""Purposes 1-4 and 7; vendors 10-12 and 755; purpose 4 is forbidden to vendor 11."""
BY_INTEREST = {"purposes": (1, 3, 4), "interest_purposes": (2,), "interest_vendors": (VENDOR,)}
BEFORE_2_3 = datetime(2026, 2, 28, 23, 59, 59, tzinfo=UTC)
SINCE_2_3 = datetime(2026, 3, 1, tzinfo=UTC)


@pytest.fixture(scope="module")
def verdict(tmp_path_factory):
    """Returns the verdict on a request, on which the bid path and the reference must agree."""
    with Rig(tmp_path_factory.mktemp("consent"), catalog()) as worker:

        def verdict(privacy=(), **members):
            privacy = Privacy(**{"tcf_vendor_id": VENDOR, **dict(privacy)})
            worker.bidder.catalog.lookups.settings["tcf_vendors"] = tcf_vendors(privacy)
            sent = request(test=1, **members)
            assert worker.outcome(sent) == "bid"
            context = worker.bidder.driver.workspace.context[0]
            signal, *answers = (context[name] for name in VERDICT_FIELDS)
            expected = verdict_of(privacy, decode_request(as_bytes(sent)), None)
            assert (PrivacySignal(signal).name.lower() if signal else "", *answers) == expected
            return expected

        yield verdict


@pytest.fixture(scope="module")
def is_tracked(verdict):
    return lambda privacy=(), **members: not verdict(privacy, **members).signal


@pytest.fixture(scope="module")
def tcf_permits(is_tracked):
    def permits(text, vendor=VENDOR, **privacy):
        privacy |= {"tcf_vendor_id": vendor}
        return is_tracked(privacy, regs={"gdpr": 1}, user={"consent": text})

    return permits


@pytest.fixture(scope="module")
def section_opts_out(is_tracked):
    return lambda section, text, **privacy: (
        not is_tracked(privacy, regs={"gpp": encoder.gpp_string({section: text})})
    )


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
        (BY_INTEREST, False),
        ({"disclosed": None, "created": BEFORE_2_3}, True),
        ({"disclosed": None, "created": SINCE_2_3}, False),
        ({"disclosed": None, "created": BEFORE_2_3, "updated": SINCE_2_3}, False),
        ({"disclosed": (VENDOR - 1, VENDOR + 1)}, False),
        ({"disclosed": (VENDOR - 1,), "created": BEFORE_2_3}, False),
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


def demanding(kind):
    return {"restrictions": [(2, kind, (VENDOR,))]}


@pytest.mark.parametrize(
    ("interests", "flexible", "fields", "permits"),
    [
        ([2], [], BY_INTEREST, True),
        ([2], [], {}, False),
        ([2], [2], {}, False),
        ([], [2], BY_INTEREST, False),
        ([2], [], BY_INTEREST | {"interest_vendors": (1,)}, False),
        ([2], [], BY_INTEREST | {"interest_purposes": (7,)}, False),
        ([2], [], BY_INTEREST | {"purposes": (1, 3), "interest_purposes": (2, 4)}, False),
        ([2], [], BY_INTEREST | demanding(NEEDS_INTEREST), True),
        ([2], [2], BY_INTEREST | demanding(FORBIDDEN), False),
        ([2], [2], BY_INTEREST | demanding(NEEDS_CONSENT), False),
        ([2], [2], demanding(NEEDS_CONSENT), True),
        ([2], [], demanding(NEEDS_CONSENT), False),
        ([], [2], BY_INTEREST | demanding(NEEDS_INTEREST), True),
        ([], [], BY_INTEREST | demanding(NEEDS_INTEREST), False),
        ([], [2], demanding(NEEDS_INTEREST), False),
    ],
)
def test_only_the_registered_basis_counts_unless_the_publisher_changes_it(
    tcf_permits, interests, flexible, fields, permits
):
    privacy = {"tcf_legitimate_interests": interests, "tcf_flexible_purposes": flexible}
    assert tcf_permits(tc_string(**fields), **privacy) is permits


def test_a_purpose_that_needs_consent_cannot_be_registered_otherwise():
    with pytest.raises(ValueError, match="purpose 4 needs consent"):
        Privacy(tcf_legitimate_interests=[2, 4])


@pytest.mark.parametrize(
    ("fields", "may_attribute", "may_locate"),
    [
        ({}, True, False),
        ({"special_features": (1,)}, True, True),
        ({"special_features": (2,), "purposes": (1, 2, 3, 4)}, False, False),
        ({"restrictions": [(7, FORBIDDEN, (VENDOR,))]}, False, False),
        ({"special_features": (1,), "purposes": (7,)}, False, False),
    ],
)
def test_measuring_and_locating_are_allowed_apart(verdict, fields, may_attribute, may_locate):
    found = verdict(user={"consent": tc_string(**fields)})
    assert (found.may_attribute, found.may_locate) == (may_attribute, may_locate)


def test_the_disclosed_vendors_may_be_any_later_segment(tcf_permits):
    core, disclosed = tc_string().split(".")
    assert tcf_permits(f"{core}.YAAAAAAAAAAA.{disclosed}")
    assert not tcf_permits(f"{core}.YAAAAAAAAAAA")
    assert not any(tcf_permits(f"{core}.{disclosed[:n]}") for n in range(len(disclosed)))


@pytest.mark.parametrize("as_ranges", [False, True])
@pytest.mark.parametrize(
    ("fields", "implied", "permits"),
    [
        ({}, [], True),
        ({}, [2], False),
        ({"express": (2, 3)}, [], False),
        ({"express": (3,), "implied": (2, 4)}, [2, 4], True),
        ({"restrictions": [(3, FORBIDDEN, (VENDOR,))]}, [], False),
        ({"restrictions": [(3, FORBIDDEN, (5, 6, 9))]}, [], True),
    ],
)
def test_canada_in_its_older_coding(section_opts_out, fields, implied, permits, as_ranges):
    text = encoder.canadian_section(**fields, as_ranges=as_ranges)
    privacy = {"tcf_canada_vendor_id": VENDOR, "tcf_canada_implied_consents": implied}
    assert section_opts_out(5, text, **privacy) is not permits
    assert section_opts_out(5, text)


def test_bare_strings_are_checked_by_the_same_rules():
    check, privacy = ConsentChecker().check, Privacy(tcf_vendor_id=VENDOR)
    assert check(privacy) == (PrivacySignal.NONE, False, True, True)
    assert check(privacy, gdpr_consent=tc_string()) == (PrivacySignal.NONE, True, True, False)
    assert check(privacy, gdpr_consent="${GDPR_CONSENT_755}").may_track
    assert check(privacy, gpp="DBABLA~CVVqAAAAAFRA.QA", gpp_sid=[-1]).may_track
    for signal, strings in (
        (PrivacySignal.GDPR, {"gdpr": True}),
        (PrivacySignal.GDPR, {"gdpr_consent": "é" * 10**6}),
        (PrivacySignal.GPP, {"gpp": "DBABLA~CVVqAAAAAFRA.QA", "gpp_sid": [7]}),
        (PrivacySignal.US_PRIVACY, {"us_privacy": "1YYN"}),
        (PrivacySignal.GPC, {"has_gpc": True}),
    ):
        assert check(privacy, **strings).privacy_signal is signal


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


@pytest.mark.parametrize("section", [24, 25, 26, 27])
def test_the_newest_sections_may_have_a_header(section_opts_out, section):
    def header(version):
        return encoder.text_of(encoder.number(section, 6) + encoder.number(version, 6) + "0" * 12)

    assert not section_opts_out(section, f"{header(1)}.AhWg")
    for text in (f"{header(1)}.AhVg", f"{header(2)}.AhWg", header(1)):
        assert section_opts_out(section, text)


@pytest.mark.parametrize(
    ("section", "text"),
    [
        *((5, "BVoAABA"), (99, "BVoAABA"), (7, "BV"), (8, "?")),
        pytest.param(7, "DVVqAAAAAABA", id="a later version"),
        pytest.param(9, "CVoAABA", id="a state's later version"),
        pytest.param(7, "CVVrAAAAAABA", id="an undefined value"),
        pytest.param(9, "BVoA", id="cut after the opt-outs"),
    ],
)
def test_a_section_that_cannot_be_read_opts_out(section_opts_out, section, text):
    assert section_opts_out(section, text)
