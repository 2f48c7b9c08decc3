"""Bodies that are refused, and the limits on size, nesting and impressions."""

import gzip

import pytest

from app.openrtb.decoding import TooLargeError, decode_request
from app.openrtb.repair import MalformedError
from tests.support.builders import as_bytes, catalog, request

LIMIT = 256 * 1024
CLEAN = as_bytes(request())


def _nested(levels):
    return CLEAN[:-1] + b', "ext": ' + b"[" * (levels - 1) + b"]" * (levels - 1) + b"}"


def _with_impressions(count):
    return as_bytes(request() | {"imp": [{"id": str(at)} for at in range(count)]})


REFUSED = {
    b"": "invalid JSON",
    CLEAN[:-1] + b",}": "invalid JSON: trailing comma",
    CLEAN.replace(b"[", b"[,"): "invalid JSON",
    CLEAN + CLEAN: "invalid JSON",
    CLEAN.replace(b"300", b"NaN"): "invalid JSON",
    CLEAN.replace(b"r1", b"\xff"): "invalid JSON",
    b"[]": "expected a JSON object",
    b"{}": "id is missing",
    gzip.compress(CLEAN, mtime=0)[:-9]: "invalid gzip: it is cut short",
    b"\x1f\x8bnot gzip": "invalid gzip",
    _nested(65): "nested more than 64 levels",
    _nested(100_000): "nested more than 64 levels",
    _with_impressions(101): "imp has 101 items, over the limit of 100",
}


@pytest.mark.parametrize(("body", "cause"), REFUSED.items(), ids=range(len(REFUSED)))
def test_a_refusal_names_its_cause(body, cause):
    with pytest.raises(MalformedError, match=cause):
        decode_request(body)


def test_a_request_at_each_limit_is_read():
    assert decode_request(_nested(64)).id == "r1"
    assert decode_request(as_bytes(request(id='"[{' * 100))).id == '"[{' * 100
    assert len(decode_request(_with_impressions(100)).imp) == 100


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_holds_before_and_after_inflating(pack):
    assert decode_request(pack(CLEAN.ljust(LIMIT))).id == "r1"
    with pytest.raises(TooLargeError):
        decode_request(pack(CLEAN.ljust(LIMIT + 1)))


def test_refusals_over_http(serve):
    server = serve(catalog())
    for body, cause in REFUSED.items():
        reply = server.post(body)
        assert (reply.status_code, cause in reply.json()["error"]) == (400, True), cause
    assert server.post(gzip.compress(CLEAN.ljust(LIMIT + 1))).status_code == 413
    assert server.metric("requests_total", outcome="malformed") == len(REFUSED)
    assert server.bid(gzip.compress(CLEAN))["price"] == 2
