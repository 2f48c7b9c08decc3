"""What format 1 wrote must stay readable: URLs in flight, journals and hashes outlive a version."""

import msgspec

from app.engine.tokens.codec import Route, Tokens
from app.engine.tokens.keyring import UserHasher, parse_keyring
from app.ledger.records import Event, Kind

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
