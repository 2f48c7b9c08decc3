import json
import re

import pytest

from tests.support.builders import request
from tests.support.server import ADMIN_TOKEN

DELIVERY = "/api/v1/line-items/7/delivery"
SIGNED_IN = {"authorization": f"Bearer {ADMIN_TOKEN}"}


@pytest.mark.parametrize(
    "authorization", [b"", b"Bearer", b"Bearer test-toke", b"Basic test-token", b"Bearer \xff"]
)
def test_a_wrong_token_gets_401(server, authorization):
    response = server.http.get(DELIVERY, headers={b"authorization": authorization})
    assert (response.status_code, response.headers["www-authenticate"]) == (401, "Bearer")


@pytest.mark.parametrize("method", ["GET", "HEAD", "POST", "PUT", "DELETE", "OPTIONS"])
@pytest.mark.parametrize(
    "path", [DELIVERY, "/api/v1/", "/api/v1/x", "/api/v1/line-items/x/delivery"]
)
def test_all_of_the_api_needs_the_token(server, method, path):
    assert server.http.request(method, path).status_code == 401


@pytest.mark.parametrize(("item", "status"), [(99, 404), (10**30, 404), ("x", 422), (-1, 422)])
def test_no_such_line_item(server, item, status):
    response = server.http.get(f"/api/v1/line-items/{item}/delivery", headers=SIGNED_IN)
    assert response.status_code == status


def test_delivery_is_in_currency_units(server):
    before = server.delivery()
    server.notify(server.bid(request())["burl"], 1.5)
    after = server.delivery()
    changes = {
        "impressions": 1,
        "clicks": 0,
        "conversions": 0,
        "media_cost": 0.0015,
        "revenue": 0.002,
    }
    assert {name: after[name] - before[name] for name in changes} == pytest.approx(changes)
    assert after["multiplier"] == 1


@pytest.mark.parametrize("path", ["/healthz", "/readyz", "/metrics", "/docs"])
def test_open_routes(server, path):
    assert server.http.get(path).status_code == 200


def test_the_schema_has_every_route_and_is_whole(server):
    for _ in range(2):
        document = server.http.get("/openapi.json").json()
    assert {path: set(methods) for path, methods in document["paths"].items()}.items() >= {
        "/bid": {"post"},
        "/bid/{exchange}": {"post"},
        "/notice/{kind}/{token}": {"get", "post"},
        "/conversion/{advertiser_id}": {"get", "post"},
        "/api/v1/line-items/{id}/delivery": {"get"},
        **{path: {"get"} for path in ("/metrics", "/healthz", "/readyz")},
    }.items()
    text, schemas = json.dumps(document), document["components"]["schemas"]
    assert set(re.findall(r'"#/components/schemas/([^"]+)"', text)) <= set(schemas)
    assert schemas["BidRequest"]["required"] == ["id", "imp"]
    assert "unreadable" not in text
    operation = document["paths"]["/bid"]["post"]
    assert {"200", "204", "400", "413"} <= set(operation["responses"])
    assert server.bid(operation["requestBody"]["content"]["application/json"]["example"])
