"""Each signal at each location, through a whole worker."""

import pytest

from app.engine.tokens.codec import Route
from tests.app.notices.helpers import links
from tests.app.openrtb.privacy.encoder import VENDOR, gpp_string, tc_string
from tests.bidder_core.frequency.helpers import load_segments
from tests.support.builders import as_bytes, bids_in, catalog, line_item, request, valued_by
from tests.support.rig import Rig

CONSENT, REFUSAL = tc_string(), tc_string(purposes=(1, 2))
US_OPTED_OUT, US_ALLOWED = "CVVaAAAAAABA", "CVVqAAAAAABA"
PRIVACY = {"tcf_vendor_id": VENDOR}
TRACKED, CONTEXTUAL = 3, 1
TREE = """
if every segment[41], segment[42].age >= 0, user_group >= 0, ip_address in (192.0.2.0/24):
    3
elif any segment[41], segment[42], user_group >= 0, user_age > 0, user_gender = "female":
    2
elif ip_address in (192.0.2.0/24):
    2
elif domain = "news.example":
    1
else:
    no_bid
"""


def visit(regs=None, user=None, device=None):
    person = {"id": "user-1", "yob": 1990, "gender": "F", "data": [{"segment": [{"id": "41"}]}]}
    return request(
        regs=regs, user=person | (user or {}), device={"ip": "192.0.2.7"} | (device or {})
    )


def at_both_locations(regs, consent=None):
    users = [{"consent": consent}, {"ext": {"consent": consent}}] if consent else [None]
    return [visit(placed, user) for placed in (regs, {"ext": regs}) for user in users]


def in_country(country, regs=None, consent=None):
    return visit(regs, {"consent": consent}, {"geo": {"country": country}})


FORBIDDING = {
    "coppa": [v for flag in (1, "1", True) for v in at_both_locations({"coppa": flag})],
    "lmt": [visit(device={"lmt": flag}) for flag in (1, "1", True)],
    "dnt": [visit(device={"dnt": flag}) for flag in (1, "1", True)],
    "gpc": [v for flag in ("1", 1, True) for v in at_both_locations({"gpc": flag})],
    "us privacy": [
        v for text in ("1NYY", "1-Y-", "1yyn") for v in at_both_locations({"us_privacy": text})
    ],
    "gdpr without a string": at_both_locations({"gdpr": 1}) + at_both_locations({"gdpr": "1"}),
    "gdpr refused": at_both_locations({"gdpr": 1}, REFUSAL),
    "gdpr junk": at_both_locations({"gdpr": 1}, "Y29uc2VudCBkYXRh"),
    "gdpr by country": [
        *(in_country(country) for country in ("DEU", "de", "NOR", "GBR")),
        in_country("FRA", {"coppa": 0}, REFUSAL),
        in_country("USA", None, REFUSAL),
        visit(user={"geo": {"country": "ESP"}}),
    ],
    "locations that disagree": [
        visit({"gdpr": 0, "ext": {"gdpr": 1}}),
        visit({"gdpr": 1, "ext": {"gdpr": 0}}),
        visit({"us_privacy": "1YNN", "ext": {"us_privacy": "1YYN"}}),
    ],
    "gpp us national": at_both_locations({"gpp": f"DBABLA~{US_OPTED_OUT}", "gpp_sid": [7]}),
    "gpp without ids": at_both_locations({"gpp": f"DBABLA~{US_OPTED_OUT}"}),
    "gpp split": [visit({"gpp": f"DBABLA~{US_OPTED_OUT}", "ext": {"gpp_sid": "7"}})],
    "gpp us privacy": at_both_locations({"gpp": f"DBACNY~{CONSENT}~1YYN", "gpp_sid": [6]}),
    "gpp tcf": at_both_locations({"gpp": f"DBABM~{REFUSAL}", "gpp_sid": [2]}),
    "gpp junk": at_both_locations({"gpp": "junk", "gpp_sid": [7]}),
    "gpp lacks its section": at_both_locations({"gpp": f"DBABLA~{US_ALLOWED}", "gpp_sid": [8]}),
    "consent does not lift another signal": [
        *at_both_locations({"gdpr": 1, "coppa": 1}, CONSENT),
        visit({"gdpr": 1}, {"consent": CONSENT}, {"lmt": 1}),
    ],
}
ALLOWING = {
    "no signal": [visit(), visit({}), in_country("USA"), in_country("CHE")],
    "flags off": [
        *at_both_locations({"coppa": 0, "gpc": "0", "gdpr": 0}),
        *at_both_locations({"coppa": "", "gpc": False, "gdpr": None}),
        visit(device={"lmt": "0", "dnt": False}),
    ],
    "us privacy": [
        v for text in ("1YNN", "1---", "1", "") for v in at_both_locations({"us_privacy": text})
    ],
    "gdpr consent": [*at_both_locations({"gdpr": 1}, CONSENT), in_country("DEU", None, CONSENT)],
    "gdpr does not apply": [
        in_country("DEU", {"gdpr": 0}),
        in_country("DEU", {"ext": {"gdpr": 0}}),
        in_country("USA", {"gdpr": 0}, REFUSAL),
    ],
    "gpp us national": at_both_locations({"gpp": f"DBABLA~{US_ALLOWED}", "gpp_sid": [7]}),
    "gpp tcf": at_both_locations({"gpp": f"DBABM~{CONSENT}", "gpp_sid": [2], "gdpr": 1}),
    "gpp section not in force": [
        visit({"gpp": gpp_string({6: "1YNN", 7: US_OPTED_OUT}), "gpp_sid": ids})
        for ids in ([6], [-1])
    ],
}


@pytest.fixture(scope="module")
def worker(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("signals"), valued_by(TREE, privacy=PRIVACY)) as made:
        load_segments(made, "user,segment\nuser-1,42\n")
        yield made


def price_and_user(worker, body):
    bid = worker.bid(body)
    token = bid["burl"].partition("?")[0].rpartition("/")[2]
    return bid["price"], worker.bidder.tokens.read(Route.BILLING, token)[1].user


@pytest.mark.parametrize("name", FORBIDDING)
def test_a_forbidding_signal_leaves_only_the_context(worker, name):
    for body in FORBIDDING[name]:
        assert price_and_user(worker, body) == (CONTEXTUAL, 0), body


@pytest.mark.parametrize("name", ALLOWING)
def test_otherwise_the_user_is_known(worker, name):
    for body in ALLOWING[name]:
        assert price_and_user(worker, body) == (TRACKED, worker.bidder.hash_user("user-1")), body


@pytest.mark.parametrize(
    "body",
    [
        *at_both_locations({"coppa": "maybe"}),
        *at_both_locations({"gdpr": "undefined"}),
        *at_both_locations({"us_privacy": {"string": "1YYN"}}),
        visit(device={"lmt": "[LMT]"}),
        visit("gdpr=1"),
    ],
)
def test_an_unreadable_flag_gets_no_bid(worker, body):
    assert worker.outcome(body) == "unreadable_restriction"


@pytest.mark.parametrize("has_measurement", [True, False])
def test_attribution_by_user_id_needs_purpose_7(rig, has_measurement):
    worker = rig(catalog(line_item(frequency_cap={"lifetime": 1}), privacy=PRIVACY))
    consent = tc_string(purposes=(1, 2, 3, 4, 7) if has_measurement else (1, 2, 3, 4))
    body = visit({"gdpr": 1}, {"consent": consent})
    click = links(worker.win(body)).click
    assert worker.notify(click) == "booked"
    assert worker.outcome(body) == "frequency_cap"
    assert worker.convert(user="user-1") == ("booked" if has_measurement else "unattributed")
    assert worker.convert(click=click.rpartition("/")[2], order="1") == "booked"


def test_a_radius_needs_leave_to_use_the_precise_location(rig):
    oslo = {"lat": 59.91, "lon": 10.75}
    nearby = line_item(targeting={"geo_radius": {"include": [oslo | {"km": 5}]}})
    worker = rig(catalog(nearby, privacy=PRIVACY))
    for regs, consent, outcome in (
        (None, tc_string(special_features=(1,)), "bid"),
        (None, CONSENT, "targeting"),
        ({"gpp": f"DBABLA~{US_ALLOWED}"}, None, "bid"),
        ({"gpp": "DBABLA~CVVqAAEAAABA"}, None, "targeting"),
    ):
        assert worker.outcome(visit(regs, {"consent": consent}, {"geo": oslo})) == outcome


def test_the_gpc_header_is_obeyed_with_and_without_the_fast_lane(serve):
    server, body = serve(valued_by(TREE)), as_bytes(visit())
    for given, expected in (({"Sec-GPC": "1"}, CONTEXTUAL), ({"Sec-GPC": "0"}, 2), ({}, 2)):
        for content in (body, iter([body])):  # A chunked body goes to uvicorn.
            response = server.http.post("/bid", content=content, headers=given)
            assert bids_in(response.json())[0]["price"] == expected


def test_consent_counts_for_nothing_without_a_vendor_id(rig):
    worker = rig(valued_by(TREE))
    assert price_and_user(worker, visit({"gdpr": 1}, {"consent": CONSENT})) == (CONTEXTUAL, 0)


@pytest.mark.parametrize("segment", [41, 42], ids=["from the request", "loaded"])
def test_targeting_sees_no_segment(rig, segment):
    retargeting = line_item(8, cpm=5, targeting={"segment": {"include": [segment]}})
    prospecting = line_item(9, targeting={"segment": {"exclude": [segment]}})
    worker = rig(catalog(retargeting, prospecting))
    load_segments(worker, "user,segment\nuser-1,42\n")
    assert worker.bid(visit())["cid"] == "8"
    assert worker.bid(visit({"coppa": 1}))["cid"] == "9"


def test_history_is_neither_read_nor_written(rig):
    worker = rig(valued_by("value: compute(line_item[7].lifetime_frequency, 1, 1, _, _)"))
    bodies = [visit(), visit({"coppa": 1}), visit()]
    assert [worker.win(body)["price"] for body in bodies] == [1, 1, 2]
