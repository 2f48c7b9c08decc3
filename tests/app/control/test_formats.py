"""What format 1 wrote must stay readable: URLs in flight, journals and hashes outlive a version."""

import struct

import msgspec
import numpy as np

from app.control import exposure_reports
from app.engine.tokens.codec import Route, Tokens, leading_token
from app.engine.tokens.keyring import UserHasher, parse_keyring
from app.ledger.records import Event, Kind
from bidder_core.decision.bid_outcomes import Outcome
from tests.support.builders import catalog, line_item, order, request

KEYRING = (
    '{"format":1,"user_key":"dXV1dXV1dXV1dXV1dXV1dXV1dXV1dXV1dXV1dXV1dXU=","signing_keys":[{"'
    'id":1,"secret":"c3Nzc3Nzc3Nzc3Nzc3Nzc3Nzc3Nzc3Nzc3Nzc3Nzc3M=","signs_from":0,"retires":n'
    "ull}]}"
)
TOKEN = (
    "AQEAq6urq6urq6urq6ur1LZ_X_-9nUkcFZRF47qWS5yWnji-7QtKwgTOf9Fc2QtdNycoBY-myGr3XuOZFOzOtOIx"
    "zkGcGn37jW7lqiQAz7U2cTuOIQJKukwUphLwKcsHGcG0eSbscyFIywnx4qlXvSGSGoif9fkO__SxucUUFgrpksq3"
    "ID-dtZc5-o56K_-3BqL9vvzYYsVz14Dk"
)


def test_a_token_and_a_users_hash():
    keyring = parse_keyring(KEYRING)
    bid_id, payload = Tokens(keyring, 0).read(Route.BILLING, TOKEN)
    assert (bid_id, payload.line_item_id, payload.advertiser_id, payload.creative_id) == (
        "ab" * 12,
        7,
        1,
        100,
    )
    assert (payload.bills_on, payload.earns_on, payload.line_item_day) == (
        Route.BILLING,
        Route.CLICK,
        20_822,
    )
    assert (payload.price_cpm, payload.markup, payload.flat_cpm, payload.event_nanos) == (
        2.5,
        1.15,
        0.05,
        12,
    )
    assert UserHasher(keyring)("user-1") == 4840664706690269986


def test_an_entry_of_the_journal():
    text = '["k",1,"ab",7,1,100,5,10.5,26,11.0,20822,20821,1000000,7,10,3,2.5,null]'
    event = msgspec.json.decode(text, type=Event)
    assert (event.kind, event.line_item_id, event.booked_at, event.advertiser_day) == (
        Kind.IMPRESSION,
        7,
        11,
        20_821,
    )
    assert (event.media_cost_nanos, event.revenue_nanos, event.expected_nanos, event.price_cpm) == (
        7,
        10,
        3,
        2.5,
    )


def test_a_report_and_a_summary_of_exposure():
    """Format 1 had no fields for insertion orders."""
    entry = struct.pack(
        "<d7q3Ii4H", 9.5, 1, 2, 7, 1, 30, 20, 10**6, 9, 25, 5, 1, 20_822, 20_821, 2, 8
    )
    loss = struct.pack("<2qI", 1, 3, 25)
    (read,), losses = exposure_reports.read_reports([struct.pack("<II", 1, 1) + entry + loss])
    assert read[["line_item_id", "billing_code", "order_id"]].item() == (7, 8, -1)
    np.testing.assert_equal(losses.tolist(), [(1, 3, 25, Outcome.LOST, np.nan, np.nan)])

    series = np.array([(7, 1, 0)], [("line_item_id", "i8"), ("cohorts", "i8"), ("supply", "i8")])
    cohorts = np.array([(20_821, True)], [("advertiser_day", "u2"), ("is_counted", "?")])
    stored = exposure_reports.Summary(4, {"series": series, "cohorts": cohorts})
    arrays = exposure_reports.decode_summary(
        "1" + exposure_reports.encode_summary(stored)[1:]
    ).arrays
    assert arrays["series"][["line_item_id", "order_id", "cohorts"]].tolist() == [(7, -1, 1)]
    assert arrays["cohorts"][["order_day", "is_counted"]].tolist() == [(0, True)]


def test_only_a_bid_under_an_order_has_the_longer_token(rig):
    items = (
        line_item(7),
        line_item(8, 3, insertion_order_id=50, targeting={"domain": {"include": ["a.example"]}}),
    )
    worker = rig(catalog(*items, insertion_orders=[order()]))
    bids = worker.bid(request()), worker.bid(request(site={"domain": "a.example"}))
    short, long = (bid["burl"].partition("?")[0].rpartition("/")[2] for bid in bids)
    assert (len(short), len(long)) == (len(TOKEN), len(TOKEN) + 16)
    opened = [worker.bidder.tokens.read(Route.BILLING, token) for token in (short, long)]
    assert [each.payload[-2:] for each in opened] == [(-1, 0), (50, 20_822)]
    assert [leading_token(f"{token}https://a.example") for token in (short, long)] == [short, long]
    damaged = [
        long[:at] + ("B" if long[at] == "A" else "A") + long[at + 1 :] for at in range(len(long))
    ]
    for token in (*damaged, long[:-28] + long[-12:], short[:-12] + long[-28:-12] + short[-12:]):
        assert worker.notify(f"/notice/billing/{token}") == "forged"
        assert worker.bidder.tokens.read(Route.BILLING, token) is None
