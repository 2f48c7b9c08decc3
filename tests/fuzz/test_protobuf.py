"""Mutated protobuf gets a valid bid, no bid or a refusal."""

import json

import msgspec

from app.engine.dialects.table import REQUEST_SCHEMA
from app.openrtb.protobuf_decoding import ProtobufDecoder
from loadtest.protobuf import decode_response, encode_request
from tests.fuzz.mutations import mutated_document
from tests.fuzz.test_requests import CONTEXT
from tests.support.builders import bids_in
from tests.support.checker import Checker
from tests.support.generated_catalog import SEAT, varied_catalog
from tests.support.generated_requests import RequestMaker
from tests.support.protobuf_wire import PROTOBUF, field

ODD_BYTES = [
    b"\x00",
    b"\x7f",
    b"\x80",
    b"\xff" * 9 + b"\x01",
    b"\x0b",
    b"\x12\x00",
    b"\xff\xff\x03",
]
FEEDBACK = {"creative_status_code": 1, "event_notification_token": {"payload": "A" * 128}}


def _mutated(random, body):
    """Most changes keep the length, since any other breaks every message around it."""
    body = bytearray(body)
    for _ in range(random.choice([1, 1, 2, 4])):
        at, kind = random.randrange(len(body) or 1), random.random()
        if kind < 0.7 and body:
            body[at] = random.choice([body[at] ^ 1 << random.randrange(8), random.randrange(256)])
        elif kind < 0.85:
            body += field(random.randrange(1, 24), bytes(body[at : at + random.randrange(40)]))
        else:
            body[at : at + random.choice([0, 1, 2, 999])] = random.choice([b"", *ODD_BYTES])
    return bytes(body)


def test_protobuf_requests(rig, fuzz):
    document, random = varied_catalog(), fuzz.random
    document["exchanges"].append({"id": "google", "dialect": "google", "seat": SEAT})
    worker, checker, maker = rig(document), Checker(document), RequestMaker(random.random())
    decode = ProtobufDecoder(REQUEST_SCHEMA).decode
    for at in fuzz.rounds(100_000):
        if at % 10 == 0:
            exchange = random.choice(["default", "default", "google"])
            sent = maker.request() | CONTEXT | {"ext": {"bid_feedback": [FEEDBACK]}}
            sent = mutated_document(random, sent) if random.random() < 0.3 else sent
            original = encode_request(sent, is_google=exchange == "google")
        body = _mutated(random, original)
        outcome, response = worker.reply(body, exchange, PROTOBUF)
        assert outcome != "internal_error", body
        if outcome != "malformed" and response:
            response = decode_response(response)
        if outcome == "bid" and exchange == "default":
            for bid in (bid for bid in bids_in(response) if "adm_native" in bid):
                bid["adm"] = json.dumps(bid.pop("adm_native"))
            read = json.loads(msgspec.json.encode(decode(body)))
            assert checker.faults(read, response) == [], body
        fuzz.outcomes[outcome if outcome in ("bid", "malformed") else "no bid"] += 1
    assert fuzz.outcomes.keys() == {"bid", "no bid", "malformed"}
