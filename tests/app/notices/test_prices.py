"""Encrypted prices, with the keys and messages that Google publishes."""

import pytest

from app.common.text_files import InputError
from tests.support.builders import catalog, line_item, request

KEYS_A = {
    "encryption_key": "skU7Ax_NL5pPAFyKdkfZjZz2-VhIN8bjj1rVFOaJ_5o=",
    "integrity_key": "arO23ykdNqUQ5LEoQ0FVmPkBd7xB5CO89PDZlSjpFxo=",
}
KEYS_B = {
    "encryption_key": "sIxwz7yw62yrfoLGt12lIHKuYrK/S5kLuApI2BQe7Ac=",
    "integrity_key": "v3fsVcMBMMHYzRhi7SpM0sdqwzvAxM6KPTu9OtVod5I=",
}
OF_1900 = "YWJjMTIzZGVmNDU2Z2hpN7fhCuPemCAWJRxOgA"
VECTORS = [
    (KEYS_A, "YWJjMTIzZGVmNDU2Z2hpN7fhCuPemCce_6msaw", 100),
    (KEYS_A, OF_1900, 1900),
    (KEYS_A, OF_1900 + "%3D%3D", 1900),
    (KEYS_A, "YWJjMTIzZGVmNDU2Z2hpN7fhCuPemC32prpWWw", 2700),
    (KEYS_B, "OG46wAAMCggBI0VniavN7-mNy0VTKPbB3o5CMQ==", 1_200_000),
]
BID_NANOS = 1500 * 10**6


def encrypting(**keys):
    return catalog(line_item(cpm=1500), exchanges=[{"id": "default", "price_encryption": keys}])


@pytest.mark.parametrize(
    ("unit", "nanos_in_a_micro"),
    [({}, 1000), ({"unit": "micros_per_impression"}, 1000), ({"unit": "micros_cpm"}, 1)],
)
@pytest.mark.parametrize(("keys", "message", "micros"), VECTORS)
def test_published_vectors(rig, keys, message, micros, unit, nanos_in_a_micro):
    worker = rig(encrypting(**keys, **unit))
    worker.win(request(), message)
    assert worker.totals().media_cost_nanos == micros * nanos_in_a_micro


@pytest.mark.parametrize(
    "message", ["YWJjMTIzZGVmNDU2Z2hpN7fhCuPemCAWJRxOlA", VECTORS[-1][1], OF_1900[:-1], "0.01"]
)
def test_a_price_that_fails_its_signature_is_refused_and_the_true_one_still_books(rig, message):
    worker = rig(encrypting(**KEYS_A))
    url = worker.bid(request())["burl"]
    assert [worker.notify(url, text) for text in (message, OF_1900)] == ["forged", "booked"]
    assert worker.totals().media_cost_nanos == 1_900_000


def test_a_decrypted_price_is_never_booked_above_the_bid(rig):
    worker = rig(encrypting(**KEYS_B) | {"line_items": [line_item(cpm=2)]})
    worker.win(request(), VECTORS[-1][1])
    assert worker.totals().media_cost_nanos == 2_000_000


@pytest.mark.parametrize("macro", ["%%WINNING_PRICE%%", "${AUCTION_PRICE:OXCRYPT}"])
@pytest.mark.parametrize(
    ("text", "nanos"), [(OF_1900, 1_900_000), (None, BID_NANOS), ("", BID_NANOS), ("AUDIT", 0)]
)
def test_the_exchanges_own_macro(rig, macro, text, nanos):
    worker = rig(encrypting(**KEYS_A, macro=macro))
    url = worker.bid(request())["burl"]
    assert f"?price={macro}&" in url
    worker.notify(url if text is None else url.replace(macro, text))
    assert worker.totals().media_cost_nanos == nanos


def test_each_exchange_has_its_own_keys(rig):
    exchanges = [{"id": "a", "price_encryption": KEYS_A}, {"id": "b", "price_encryption": KEYS_B}]
    worker = rig(catalog(exchanges=exchanges))
    urls = [worker.bid(request(), name)["burl"] for name in ("a", "b")]
    assert [worker.notify(url, OF_1900) for url in urls] == ["booked", "forged"]


@pytest.mark.parametrize(
    "key", [KEYS_A["integrity_key"][:40], KEYS_A["integrity_key"][:41], "ключ"]
)
def test_a_bad_key_is_an_error_that_does_not_show_it(rig, key):
    with pytest.raises(InputError, match="expected 32 bytes in base64") as caught:
        rig(encrypting(**KEYS_A | {"integrity_key": key}))
    assert key[:12] not in str(caught.value)
