"""The compiled path answers a mutated request as the plain reference does."""

import json

from tests.fuzz.mutations import mutated_bytes, mutated_document
from tests.reference import every_feature
from tests.reference.twins import Twins

PIECES = [
    *(
        b"\\u00e9",
        b"\\ud83d\\ude00",
        b"\\ude00",
        b"\\ud83d\\u0041",
        b"\\u12",
        b"\\x",
        b"\\/",
        b"\t",
    ),
    *(b"\xc3\xa9", b"\xc0\xaf", b"\xe0\x9f\xbf", b"\xed\xa0\x80", b"\xf0\x9f\x98\x80", b"\xf0\x9f"),
    *(
        b"\xf4\x90\x80\x80",
        b"\x7f",
        b"-0",
        b"E+1",
        b"e-400",
        b".",
        b"00",
        b"true",
        b"fals",
        b"\x0c",
    ),
    *(b'"id":"2",', b'"i\\u0064":"2",', b'"imp":[],', b'"$unreadable":"x",', b'"user":{},', b"[],"),
]


def _mutated(random, request, body):
    kind = random.random()
    if kind < 0.35:
        return json.dumps(mutated_document(random, request)).encode()
    if kind < 0.65:
        return mutated_bytes(random, body)
    piece = random.choice(PIECES)
    at = random.randrange(len(body))
    at = body.find(b"{", at) + 1 if piece.endswith(b",") else at
    return body[:at] + piece + body[at:]


def test_mutated_requests(rig, fuzz):
    twins = Twins(rig, every_feature.catalog(), every_feature.SEGMENTS)
    for at, (request, body) in enumerate(every_feature.walk(3, len(fuzz.rounds(25_000)))):
        twins.compare(body)  # So that the caches have the entries which a wrong key would hit.
        for _ in range(4):
            outcome = twins.compare(_mutated(fuzz.random, request, body))
            fuzz.outcomes[outcome if outcome in ("bid", "malformed") else "no bid"] += 1
        if at % 500 == 499:
            twins.wait(20)
    assert fuzz.outcomes.keys() == {"bid", "no bid", "malformed"}
