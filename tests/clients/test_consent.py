"""On strings from the IAB's libraries, the bidder tracks whom the libraries' decoding allows."""

import pytest

from tests.clients.node import run_node
from tests.support.builders import catalog, line_item, request
from tests.support.rig import Rig

VENDOR_ID, STRINGS_A_SECTION = 755, 100
SECTIONS = 24
"""Europe's, Canada's, US Privacy, the US national section and twenty states."""


@pytest.mark.parametrize(
    ("seed", "interests", "flexible"), [(1, [], []), (2, [7], [2, 7]), (3, [2, 7], [2])]
)
def test_the_libraries_strings(tmp_path, seed, interests, flexible):
    vendor = {"id": VENDOR_ID, "interests": interests, "flexible": flexible}
    made = run_node(
        "consent_strings.js", {"seed": seed, "count": STRINGS_A_SECTION, "vendor": vendor}
    )
    assert len(made.keys() - {"tcf"}) == SECTIONS
    privacy = {
        **dict.fromkeys(("tcf_vendor_id", "tcf_canada_vendor_id"), VENDOR_ID),
        **dict.fromkeys(("tcf_legitimate_interests", "tcf_canada_implied_consents"), interests),
        **dict.fromkeys(("tcf_flexible_purposes", "tcf_canada_flexible_purposes"), flexible),
    }
    capped = catalog(line_item(frequency_cap={"day": 1}), privacy=privacy)
    with Rig(tmp_path, capped) as worker:
        context = worker.bidder.driver.workspace.context
        for section, cases in made.items():
            for case in cases:
                sent = request(test=1, device={"ifa": "user-1"}, **case["request"])
                found = {"may_track": worker.outcome(sent) == "bid"}
                found |= {name: context[name][0] for name in ("may_attribute", "may_locate")}
                assert found == case["verdict"], case["request"]
            tracked = sum(case["verdict"]["may_track"] for case in cases)
            assert 0.1 < tracked / len(cases) < 0.9, section
