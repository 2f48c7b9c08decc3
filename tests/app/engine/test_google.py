"""Google's dialect, in JSON and in protobuf. No test here has met Google itself."""

import html
import json
import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest

from app.ledger.connect import open_ledger
from bidder_core.decision.bid_outcomes import Outcome
from loadtest import protobuf
from tests.app.control.test_exposure import ASAP, VIDEO, standing
from tests.app.notices.test_prices import KEYS_A, OF_1900
from tests.app.openrtb.privacy.encoder import tc_string
from tests.support.builders import banner, bids_in, catalog, line_item, request
from tests.support.protobuf_wire import PROTOBUF
from tests.support.rig import Clock

OURS, OTHER_OF_OURS, FOREIGN = 41048190734, 51048190734, 777
GOOGLE = {"id": "google", "dialect": "google", "price_encryption": KEYS_A}
REFERENCE = Path(__file__).parents[4] / "shared" / "reference" / "google.md"


def on_google(*items, exchange=None, **sections):
    return catalog(*items, exchanges=[GOOGLE | (exchange or {})], **sections)


def offered(*ids, imp=None, imp_ext=None, **changes):
    ext = {"billing_id": [*map(str, ids or [OURS])]} | (imp_ext or {})
    return request({"ext": ext} | (imp or {}), **changes)


@pytest.fixture(params=["json", "protobuf"])
def ask(request):
    """`ask(worker, sent)` gives the outcome and the response, in one of the encodings."""

    def send(worker, sent, exchange="google", **options):
        if request.param == "json":
            outcome, body = worker.reply(sent, exchange, **options)
            return outcome, json.loads(body or "{}")
        body = protobuf.encode_request(sent, is_google=True)
        outcome, body = worker.reply(body, exchange, PROTOBUF, **options)
        return outcome, protobuf.decode_response(body) if body else {}

    return send


@pytest.fixture
def bid(ask):
    def only_bid(worker, sent):
        outcome, response = ask(worker, sent)
        assert outcome == "bid"
        (one,) = bids_in(response)
        return one

    return only_bid


def test_a_bid_has_what_google_needs_and_its_encrypted_price_is_booked(rig, ask):
    worker = rig(on_google())
    _, response = ask(worker, offered())
    (bid,) = bids_in(response)
    assert response["ext"] == {"processing_time_ms": 1}
    assert not {"nurl", "lurl"} & bid.keys()
    assert (bid["ext"]["billing_id"], bid["ext"]["clickurl"]) == (
        str(OURS),
        ["https://shoes.example/"],
    )
    assert len(bid["ext"]["event_notification_token"]["payload"]) == 128
    assert re.findall(r"\$\{\w+}", bid["burl"]) == ["${AUCTION_PRICE}"]
    assert worker.notify(bid["burl"], OF_1900) == "booked"
    assert worker.totals().media_cost_nanos == 1_900_000
    assert worker.bidder.driver.python_calls["repair"] == 0


@pytest.mark.parametrize("options", [{}, {"is_shed": True}])
def test_a_no_bid_has_the_id_and_the_processing_time(rig, ask, options):
    sent = offered(imp={"banner": {"w": 1, "h": 1}})
    outcome, response = ask(rig(on_google()), sent, **options)
    assert outcome == ("overloaded" if options else "no_creative_fits")
    assert response == {"id": "r1", "ext": {"processing_time_ms": 1}}


def test_other_exchanges_get_plain_openrtb(rig):
    bid = rig(on_google()).bid(offered(FOREIGN))
    assert (bid["crid"], "nurl" in bid, "ext" in bid, "%%" in bid["adm"]) == (
        "100",
        True,
        False,
        False,
    )


@pytest.mark.parametrize(
    ("own", "in_request", "in_deal", "chosen"),
    [
        ([], [FOREIGN, OURS], None, FOREIGN),
        ([OURS, OTHER_OF_OURS], [FOREIGN, OTHER_OF_OURS, OURS], None, OURS),
        ([OURS, OTHER_OF_OURS], [OTHER_OF_OURS], None, OTHER_OF_OURS),
        ([OURS], [FOREIGN], None, None),
        ([OURS, OTHER_OF_OURS], [OURS, OTHER_OF_OURS], [OTHER_OF_OURS], OTHER_OF_OURS),
        ([OURS], [OURS, FOREIGN], [], OURS),
        ([OURS], [OURS, FOREIGN], [FOREIGN], None),
        ([], [OURS, FOREIGN], [FOREIGN], FOREIGN),
        ([OURS], [FOREIGN], [OURS], None),
    ],
)
def test_the_billing_id(rig, ask, own, in_request, in_deal, chosen):
    targeting = {} if in_deal is None else {"deal_id": {"include": ["d"]}}
    worker = rig(on_google(line_item(targeting=targeting), exchange={"billing_ids": own}))
    deals = {"private_auction": 1, "deals": [{"id": "d", "ext": {"billing_id": in_deal}}]}
    outcome, response = ask(
        worker, offered(*in_request, imp=None if in_deal is None else {"pmp": deals})
    )
    assert outcome == ("bid" if chosen else "seat_blocked")
    assert [bid["ext"]["billing_id"] for bid in bids_in(response)] == [str(chosen)] * bool(chosen)


def test_one_template_is_not_used_for_two_billing_ids(rig, bid):
    worker = rig(on_google())
    for billing_id in (OURS, FOREIGN, OURS):
        assert bid(worker, offered(billing_id))["ext"]["billing_id"] == str(billing_id)


def test_a_click_goes_through_google_once_and_then_to_us(rig, bid):
    own = banner(101, w=1, markup="<a href='%%CLICK_URL_UNESC%%${CLICK_URL_ENC}'>")
    chained = banner(102, w=2, markup="<script src='https://tag.example/?click=${CLICK_URL_ENC}'>")
    worker = rig(
        on_google(line_item(creatives=[100, 101, 102]), creatives=[banner(), own, chained])
    )
    for width, macro, encodings in ((300, "UNESC", 1), (1, "UNESC", 1), (2, "ESC", 2)):
        markup = bid(worker, offered(imp={"banner": {"w": width, "h": 250}}))["adm"]
        (url,) = re.findall(f"%%CLICK_URL_{macro}%%([^\"']+)", html.unescape(markup))
        for _ in range(encodings):
            assert "://" not in url
            url = unquote(url)
        assert worker.notify(url) == "booked"


def test_the_crid_changes_with_the_ad_and_an_excluded_one_gives_way(rig, ask, bid):
    worker = rig(on_google())
    crid = bid(worker, offered())["crid"]
    excluding = offered(
        imp_ext={"excluded_creatives": [{"buyer_creative_id": c} for c in ("x", crid)]}
    )
    worker.reload(on_google(creatives=[banner(name="Renamed", frequency_cap={"day": 9})]))
    assert ask(worker, excluding)[0] == "creative_blocked"
    why = worker.explain(excluding, "google")["impressions"][0]["line_items"][0]["why"]
    assert why.endswith("creative 100 by excluded_creatives")
    for change in ({"markup": banner()["markup"] + " "}, {"click_url": "https://shoes.example/b"}):
        worker.reload(on_google(creatives=[banner(**change)]))
        assert re.fullmatch("100-[0-9a-f]{12}", new := bid(worker, excluding)["crid"])
        assert new != crid


def test_a_restricted_category_must_be_allowed_and_is_declared(rig, ask, bid):
    worker = rig(on_google(creatives=[banner(restricted_categories=[33, 34])]))
    for allowed in ([], [33], [34, 35]):
        assert (
            ask(worker, offered(imp_ext={"allowed_restricted_category": allowed}))[0]
            == "creative_blocked"
        )
    sent = offered(imp_ext={"allowed_restricted_category": [34, 33]})
    assert bid(worker, sent)["ext"]["restricted_category"] == [33, 34]
    assert worker.outcome(request()) == "bid"


def test_sizes_durations_and_deals_mean_what_they_do_at_google(rig, ask):
    on_deal = line_item(8, 5, creatives=[101], targeting={"deal_id": {"include": ["d"]}})
    worker = rig(on_google(line_item(creatives=[100, 101]), on_deal, creatives=[banner(), VIDEO]))

    def prices(**imp):
        return [
            bid["price"] for bid in bids_in(ask(worker, offered(imp={"banner": None} | imp))[1])
        ]

    def deal(**ext):
        return {"private_auction": 1, "deals": [{"id": "d", "bidfloor": 3, "ext": ext}]}

    video, sizes = {"mimes": ["video/mp4"]}, {"wmin": 250, "wmax": 320, "hmin": 50, "hmax": 250}
    assert prices(banner={"w": 320, "h": 100, "ext": {"flexslot": sizes}}) == [2]
    assert prices(video=video | {"durfloors": [{"maxdur": 15, "bidfloor": 9}]}) == [2]
    assert prices(video=video | {"durfloors": [{"maxdur": 16, "bidfloor": 9}]}) == []
    assert [prices(video=video, pmp=deal(deal_type=kind)) for kind in (1, 2)] == [[3], [5]]
    for constraints, expected in (
        ({"mtypes": [1]}, []),
        ({"maxduration": 14}, []),
        ({"mtypes": [2]}, [5]),
    ):
        assert prices(video=video, pmp=deal(creative_constraints=constraints)) == expected


def test_the_dsa_object_has_googles_numbers(rig, bid):
    document = on_google(creatives=[banner(renders_dsa=True)])
    document["advertisers"][0]["dsa"] = {"behalf": "Shoes", "paid": "Agency"}
    sent = offered(regs={"ext": {"dsa": {"dsarequired": 2}}})
    assert bid(rig(document), sent)["ext"]["dsa"] == {
        "behalf": "Shoes",
        "paid": "Agency",
        "adrender": 1,
    }


def providers(*ids, **more):
    return {"consented_providers_settings": {"consented_providers": [*map(str, ids)]}} | more


@pytest.mark.parametrize(
    ("treatments", "regs", "user", "vendor", "is_tracked"),
    [
        ({}, {}, {}, None, True),
        ({"ip": 0, "allow_user_data_collection": 1}, {}, {}, None, True),
        ({"non_personalized_ads_reason": [3]}, {}, providers(55), None, False),
        ({"storagerestrict": 1}, {}, {}, None, False),
        ({"allow_user_data_collection": 0}, {}, {}, None, False),
        ({}, {"gdpr": 1}, providers(1, 55), None, True),
        ({}, {"gdpr": 1}, providers(1, 555), None, False),
        ({}, {"gdpr": 1}, providers(55, consent=tc_string()), None, True),
        ({}, {"gdpr": 1}, providers(1, consent=tc_string()), 755, True),
        ({}, {"gdpr": 1}, providers(55, consent=tc_string()), 9, False),
        ({}, {"lgpd": 1}, providers(55), None, True),
        ({}, {"lgpd": 1}, providers(1), None, False),
    ],
    ids=range(12),
)
def test_who_is_tracked(rig, bid, treatments, regs, user, vendor, is_tracked):
    by_segment = line_item(8, 3, targeting={"segment": {"include": [41]}})
    document = on_google(line_item(), by_segment, exchange={"provider_id": 55})
    worker = rig(document | {"privacy": {"tcf_vendor_id": vendor}})
    user = {"id": "u", "data": [{"segment": [{"id": "41"}]}], "ext": user}
    sent = offered(user=user, regs={"ext": regs}, ext={"privacy_treatments": treatments})
    assert bid(worker, sent)["cid"] == ("8" if is_tracked else "7")


def feedback(bids, status, minimum=None):
    return [
        {"creative_status_code": status, "minimum_bid_to_win": minimum}
        | {"event_notification_token": bid["ext"]["event_notification_token"]}
        for bid in bids
    ]


@pytest.mark.parametrize("receiver", ["the bidder", "another worker", "a shed request"])
def test_feedback_frees_holds_counts_wins_and_teaches_prices(rig, tmp_path, ask, bid, receiver):
    order = {"id": 5, "advertiser_id": 1, "budget": {"lifetime": 50}}
    item = line_item(budget={"daily": 1}, pacing=ASAP, shading=False, insertion_order_id=5)
    document, clock = on_google(item, insertion_orders=[order]), Clock()
    one, other = (rig(document, ledger=open_ledger(None, tmp_path), clock=clock) for _ in range(2))
    bids = []
    for _ in range(70):
        one.tick()
        bids.append(bid(one, offered()))
    news = feedback(bids[:20], 1, 1.25) + feedback(bids[20:60], 79, 2.5) + feedback(bids[60:66], 10)
    sent = offered(imp={"banner": {"w": 1, "h": 1}}, ext={"bid_feedback": news})
    for _ in range(2):  # Feedback that comes twice counts once.
        ask(
            other if receiver == "another worker" else one,
            sent,
            is_shed=receiver == "a shed request",
        )
    for _ in range(3):
        other.wait(0.5)
        one.tick()
    assert len(one.bidder.state.holds) == 24
    assert standing(one).unbilled_wins == standing(other).unbilled_wins == 0.04
    tracked = one.bidder.state.tracked_bids.ring[:70]
    outcomes = [Outcome.WON] * 20 + [Outcome.LOST] * 40 + [Outcome.VOID] * 6 + [Outcome.LOST] * 4
    assert tracked["outcome"].tolist() == outcomes
    np.testing.assert_equal(tracked["observed_cpm"], [1.25] * 20 + [2.5] * 40 + [np.nan] * 10)
    assert one.totals().impression_micros == 0


def test_feedback_with_a_forged_token_is_ignored_and_no_token_books(rig, ask, bid):
    worker = rig(on_google())
    made = bid(worker, offered())
    token = made["ext"]["event_notification_token"]["payload"]
    changed = [token[:at] + "AB"[token[at] == "A"] + token[at + 1 :] for at in range(128)]
    forged = [
        {"ext": {"event_notification_token": {"payload": t}}} for t in (*changed, "", "é" * 64)
    ]
    ask(
        worker,
        offered(imp={"banner": {"w": 1, "h": 1}}, ext={"bid_feedback": feedback(forged, 79, 3)}),
    )
    assert len(worker.bidder.state.holds) == 1
    assert {worker.notify(f"/notice/{route}/{token}", 1) for route in ("win", "billing")} == {
        "forged"
    }


@pytest.mark.parametrize(
    ("exchange", "creative", "warning"),
    [
        ({"price_encryption": None}, {}, "each win costs its bid"),
        ({"price_encryption": KEYS_A | {"macro": "%%WINNING_PRICE%%"}}, {}, "fills only the macro"),
        ({"bill_on": "win"}, {}, "no win notices"),
        ({}, {"markup": "<p>Shoes</p>", "click_url": None}, "a banner without ${CLICK_URL}"),
        ({"dialect": "openrtb", "billing_ids": [1]}, {}, "billing_ids has no effect"),
    ],
)
def test_check_warns_of_what_google_cannot_work_with(rig, exchange, creative, warning):
    worker = rig(on_google(exchange=exchange, creatives=[banner(**creative)]))
    assert [w for w in worker.bidder.catalog.warnings if warning in w.message]


@pytest.mark.skipif(not REFERENCE.exists(), reason="../shared/reference is not here")
def test_vectors_that_protoc_made_from_googles_own_files(rig):
    sent, no_bid, answer = map(
        bytes.fromhex, re.findall(r"`(0a02[0-9a-f]+)`", REFERENCE.read_text())
    )
    assert protobuf.decode_response(no_bid) == {"id": "r1", "ext": {"processing_time_ms": 2}}
    (expected,) = bids_in(protobuf.decode_response(answer))
    assert expected["ext"] == {
        "event_notification_token": {"payload": "t"},
        "billing_id": str(OURS),
    }
    worker = rig(on_google(line_item(cpm=1.5, shading=False)))
    (bid,) = bids_in(protobuf.decode_response(worker.reply(sent, "google", PROTOBUF).body))
    for name in ("impid", "price", "w", "h"):
        assert bid[name] == expected[name]
    read = worker.bidder.driver.reader.request()
    (imp,), (news,) = read.imp, read.ext.bid_feedback
    assert (imp.banner.battr, imp.bidfloor, imp.secure, imp.ext.billing_id) == (
        (1, 3),
        0.5,
        1,
        (OURS,),
    )
    assert (read.device.geo.country, read.device.geo.utcoffset, read.at, read.tmax) == (
        "USA",
        -300,
        1,
        300,
    )
    assert (news.creative_status_code, news.minimum_bid_to_win) == (79, 1.25)
    assert worker.bidder.driver.python_calls["repair"] == 0
    unsold = rig(on_google(creatives=[banner(w=1)])).reply(sent, "google", PROTOBUF).body
    assert unsold == no_bid[:-1] + b"\x01"
