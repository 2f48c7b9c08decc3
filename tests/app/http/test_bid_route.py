import gzip
import json

import pytest

from loadtest.protobuf import decode_response, encode_request
from tests.app.http.wire import BODY, connect, post, read_response, statuses
from tests.support.builders import as_bytes, bids_in, request

UNSOLD = request({"banner": {"w": 1, "h": 1}})


@pytest.mark.parametrize("path", ["/bid", "/bid/", "/bid/default", "/bid?gzip=1"])
def test_a_bid(server, path):
    response = server.post(request(), path, headers={"host": "attacker.example"})
    assert response.headers["content-type"] == "application/json"
    assert response.headers["x-openrtb-version"] == "2.6"
    ((bid,),) = [seat["bid"] for seat in response.json()["seatbid"]]
    assert (response.json()["id"], bid["impid"], bid["price"]) == ("r1", "1", 2)
    assert (bid["cid"], bid["crid"]) == ("7", "100")
    for name in ("nurl", "burl", "lurl"):
        assert bid[name].startswith(f"{server.url}/")
        assert "${AUCTION_PRICE}" in bid[name]


@pytest.mark.parametrize("kind", ["application/json;charset=utf-8", "text/plain", ""])
def test_the_content_type_and_version_are_not_required(server, kind):
    headers = {"content-type": kind, "x-openrtb-version": "9.9"}
    assert server.post(request(), headers=headers).status_code == 200


@pytest.mark.parametrize("kind", ["application/octet-stream", "Application/X-Protobuf; v=2"])
@pytest.mark.parametrize("more", [{}, {"origin": "https://a.example"}], ids=["lane", "uvicorn"])
def test_a_request_is_answered_in_its_own_encoding(server, kind, more):
    headers, plain_kind = {"content-type": kind} | more, kind.partition(";")[0].lower()
    for path in ("/bid", "/bid/zipped", "/bid/polite"):
        response = server.post(encode_request(request()), path, headers=headers)
        assert response.headers["content-type"] == plain_kind
        assert bids_in(decode_response(response.content))[0]["price"] == 2
        response = server.post(b"\n" + BODY, path, headers=headers)
        assert response.headers["content-type"] == "application/json"
        assert bids_in(response.json())[0]["price"] == 2
    assert server.post(encode_request(UNSOLD), headers=headers).status_code == 204
    response = server.post(encode_request(UNSOLD), "/bid/polite", headers=headers)
    assert (response.headers["content-type"], response.content) == (plain_kind, b"\n\x02r1")


def test_a_204_ends_at_its_headers_and_the_connection_goes_on(server):
    with connect(server) as connection, connection.makefile("rb") as stream:
        connection.sendall(post(as_bytes(UNSOLD)))
        status, headers, _ = read_response(stream)
        assert (status, headers["x-no-bid-reason"]) == (204, "no_creative_fits")
        assert not {"content-length", "transfer-encoding"} & set(headers)
        connection.sendall(post())
        assert stream.readline() == b"HTTP/1.1 200 OK\r\n"


def test_no_bid_as_an_empty_200(server):
    response = server.post(UNSOLD, "/bid/polite")
    assert (response.status_code, response.json()) == (200, {"id": "r1", "seatbid": []})


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "invalid JSON"),
        (BODY[:-1] + b",}", "invalid JSON"),
        (b"\xff\xfe\xfd", "invalid JSON"),
        (b"[]", "expected a JSON object"),
        (b'{"id": "1"}', "imp is missing"),
        (b'{"imp": [{"id": "1"}]}', "id is missing"),
        (b"[" * 100, "nested more than 64"),
        (gzip.compress(BODY)[:-10], "invalid gzip"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_request_gets_400_and_a_count(server, body, cause):
    before = server.metric("requests_total", exchange="default", outcome="malformed")
    response = server.post(body)
    assert response.status_code == 400
    assert cause in response.json()["error"]
    assert server.metric("requests_total", exchange="default", outcome="malformed") == before + 1


def test_the_connection_outlives_each_refusal(server):
    elsewhere = [post().replace(b"/bid", path, 1) for path in (b"/bid/nobody", b"/bid/guarded")]
    assert statuses(server, b"".join([post(b"{"), *elsewhere, post()]), 4) == [400, 404, 401, 200]


def test_an_unknown_exchange_does_not_become_a_label(server):
    assert server.post(request(), "/bid/made-up").status_code == 404
    assert "made-up" not in server.http.get("/metrics").text
    assert server.metric("requests_total", outcome="unknown_exchange") > 0


def test_other_methods_and_paths(server):
    assert server.http.get("/bid").status_code == 405
    assert server.post(request(), "/bids").status_code == 404


@pytest.mark.parametrize(
    ("query", "authorization", "status"),
    [
        ("", "Bearer s3+cret/=", 200),
        ("", "bearer  s3+cret/=", 200),
        ("?gzip=1&secret=s3%2Bcret%2F%3D", "", 200),
        ("?secret=s3+cret/=", "", 200),
        ("?secret=s3+cret/=", "Basic cHJveHk=", 200),
        ("", "", 401),
        ("", "Bearer", 401),
        ("", "Bearer s3+cret/", 401),
        ("", "Basic s3+cret/=", 401),
        ("?secret=", "", 401),
        ("?secret=%ff", "", 401),
    ],
)
def test_the_secret(server, query, authorization, status):
    headers = {"authorization": authorization}
    assert server.post(request(), f"/bid/guarded{query}", headers=headers).status_code == status


@pytest.mark.parametrize(
    ("path", "seats", "seat"),
    [
        ("/bid/seated", {}, ["seat-9"]),
        ("/bid/seated", {"wseat": ["seat-9"]}, ["seat-9"]),
        ("/bid/seated", {"wseat": ["seat-1"]}, []),
        ("/bid/seated", {"bseat": ["seat-9"]}, []),
        ("/bid", {"bseat": ["seat-9"]}, [None]),
        ("/bid", {"wseat": ["seat-9"]}, []),
    ],
)
def test_the_seat(server, path, seats, seat):
    answer = json.loads(server.post(request(**seats), path).content or "{}")
    assert [part.get("seat") for part in answer.get("seatbid", ())] == seat


@pytest.mark.parametrize("headers", [{"content-encoding": "gzip"}, {}])
def test_a_gzipped_request_with_or_without_its_header(server, headers):
    assert server.post(gzip.compress(BODY), headers=headers).status_code == 200


@pytest.mark.parametrize(
    ("path", "offer", "encoding"),
    [
        ("/bid/zipped", "gzip", "gzip"),
        ("/bid/zipped", "br, GZIP; q=0.5", "gzip"),
        ("/bid/zipped", "gzip;q=0.0", None),
        ("/bid/zipped", "identity", None),
        ("/bid", "gzip", None),
    ],
)
def test_a_response_is_gzipped_if_configured_and_offered(server, path, offer, encoding):
    response = server.post(request(), path, headers={"accept-encoding": offer})
    assert (response.headers.get("content-encoding"), response.json()["id"]) == (encoding, "r1")
