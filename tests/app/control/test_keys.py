from app.engine.tokens.keyring import ROTATION_DELAY_SECONDS, rotate
from tests.support.builders import catalog, request


def test_a_rotated_key_is_known_to_all_before_it_signs_and_the_old_one_then_retires(worker):
    one, other = worker(catalog()), worker(catalog())
    before = [one.bid(request()) for _ in range(2)]
    rotate(one.ledger, one.clock(), keep_old_seconds=60)
    one.tick()
    assert other.notify(one.bid(request())["burl"], 1) == "booked"

    other.tick()
    one.wait(ROTATION_DELAY_SECONDS)
    after = [one.bid(request()) for _ in range(2)]
    assert [other.notify(bid["burl"], 1) for bid in (before[0], after[0])] == ["booked", "booked"]

    other.wait(61)
    assert [other.notify(bid["burl"], 1) for bid in (before[1], after[1])] == ["forged", "booked"]


def test_rotation_keeps_users_histories(worker):
    first = worker(catalog())
    rotate(first.ledger, first.clock(), keep_old_seconds=0)
    assert worker(catalog()).bidder.hash_user("someone") == first.bidder.hash_user("someone")


def test_another_ledgers_token_is_forged(rig):
    assert rig(catalog()).notify(rig(catalog()).bid(request())["burl"], 1) == "forged"
