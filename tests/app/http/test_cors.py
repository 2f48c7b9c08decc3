"""A page may read an exchange's answers only if its origin is in `allowed_origins`."""

import pytest

from tests.support.builders import request

PAGE = {"origin": "https://news.example"}


def granted(response):
    names = "access-control-allow-origin", "access-control-allow-credentials"
    return [response.headers.get(name) for name in names]


@pytest.mark.parametrize(
    ("body", "status"), [(request(), 200), (request({"bidfloor": 99}), 204), (b"{", 400)]
)
def test_a_listed_page_can_read_every_answer(server, body, status):
    assert server.post(request(), "/bid/page").status_code == 200  # The fast lane has it now.
    response = server.post(body, "/bid/page", headers=PAGE)
    assert (response.status_code, granted(response)) == (status, [PAGE["origin"], "true"])


@pytest.mark.parametrize(
    ("path", "origin", "is_granted"),
    [
        ("/bid/page", "https://news.example", True),
        ("/bid/any-page", "https://other.example", True),
        ("/bid/page", "https://news.example.other.example", False),
        ("/bid/page", "http://news.example", False),
        ("/bid", "https://news.example", False),
        ("/bid/unknown", "https://news.example", False),
    ],
)
def test_only_a_listed_page_is_granted_access(server, path, origin, is_granted):
    headers, expected = {"origin": origin}, [origin, "true"] if is_granted else [None, None]
    preflight = server.http.options(path, headers=headers)
    assert (preflight.status_code, granted(preflight)) == (204 if is_granted else 405, expected)
    assert granted(server.post(request(), path, headers=headers)) == expected
