"""The routes behind the console's forms, on a real server."""

import io
import json

import pytest
from openpyxl import Workbook

from tests.app.catalog.ensembles.test_faults import lightgbm, xgboost
from tests.app.catalog_service.conftest import PRICE_KEY, SECRETS
from tests.support.builders import request

HIDING = {"prefer": "hide-secrets"}
TREE = (
    'if country = "US":\n\tleaf_name: "home"\n\tvalue: 3\n'
    'elif country = "JP":\n\tno_bid\nelse:\n\t1\n'
)


def from_country(code, **changes):
    return request(device={"geo": {"country": code}}, **changes)


def test_an_exchange_is_created_changed_and_deleted(running, admin):
    created = admin.post("/exchanges", json={"id": "new.market", "secret": "abc"})
    assert created.status_code == 201
    assert running.post(request(), "/bid/new.market").status_code == 401
    assert running.bid(request(), "/bid/new.market?secret=abc")
    admin.patch("/exchanges/new.market", json={"seat": "s9"}).raise_for_status()
    answer = running.post(request(), "/bid/new.market?secret=abc").json()
    assert answer["seatbid"][0]["seat"] == "s9"
    read = admin.get("/exchanges/new.market").json()
    assert admin.put("/exchanges/new.market", json=read).status_code == 200
    admin.patch("/line-items/7", json={"targeting": {"exchange": {"include": ["new.market"]}}})
    assert admin.delete("/exchanges/new.market").status_code == 409
    admin.patch("/line-items/7", json={"targeting": {"exchange": None}})
    assert admin.delete("/exchanges/new.market").status_code == 204
    assert running.post(request(), "/bid/new.market?secret=abc").status_code == 404


@pytest.mark.parametrize("given", [{}, {"id": 5}, {"id": "a/b"}, {"id": "../settings"}])
def test_an_exchange_needs_a_name_that_fits_a_url(admin, given):
    refused = admin.post("/exchanges", json=given)
    assert refused.status_code == 422
    assert refused.json()["faults"][0]["at"].endswith("/id")


def test_an_edit_neither_shows_nor_wipes_a_secret(running, admin):
    answers = [
        admin.patch(
            "/exchanges/guarded", json={"price_encryption": {"unit": "micros_cpm"}}, headers=HIDING
        ),
        admin.patch("/exchanges/named", json={"seat": "1"}, headers=HIDING),
        admin.patch("/advertisers/1", json={"attribution": {"post_view_days": 2}}, headers=HIDING),
        admin.post("/advertisers/1/pause", headers=HIDING),
        admin.post("/advertisers/1/resume", headers=HIDING),
        admin.get("/exchanges", headers=HIDING),
    ]
    seen = "".join(answer.raise_for_status().text for answer in answers)
    assert [secret for secret in SECRETS if secret in seen] == []
    assert admin.get("/exchanges/guarded").json()["price_encryption"]["integrity_key"] == PRICE_KEY
    assert admin.get("/advertisers/1").json()["attribution"]["secret"] == SECRETS[1]
    assert running.bid(request(), f"/bid/named?secret={SECRETS[2]}")


@pytest.mark.parametrize(
    "patch",
    [{"secret": {"env": "NAMED_SECRET"}}, {"price_encryption": {"integrity_key": {"env": "HOME"}}}],
)
def test_an_exchange_cannot_be_given_an_environment_variable(admin, patch):
    assert (
        "only a file can use env" in admin.patch("/exchanges/guarded", json=patch).json()["detail"]
    )


def test_a_list_is_created_targeted_and_changed(running, admin):
    made = admin.post("/postal-code-lists", json={"name": "City", "values": ["US:97201"]}).json()
    admin.patch(
        "/line-items/7", json={"targeting": {"postal_code_list": {"include": [made["id"]]}}}
    )
    visitor = request(device={"geo": {"country": "USA", "zip": "97202"}})
    assert running.post(visitor).status_code == 204
    path = f"/postal-code-lists/{made['id']}"
    admin.patch(path, json={"values": ["US:97201", "US:97202"]}).raise_for_status()
    assert running.bid(visitor)
    (listed,) = admin.get("/postal-code-lists", params={"id": [made["id"], 99]}).json()["items"]
    assert (listed["value_count"], "values" in listed) == (2, False)
    assert admin.get("/postal-code-lists", params={"id": 99}).json()["total"] == 0
    assert admin.delete(path).status_code == 409
    named_file = admin.patch(path, json={"file": str(running.folder / "private.txt")})
    assert "holds no file" in named_file.json()["detail"]


@pytest.mark.parametrize(
    ("feature", "words", "value"),
    [
        ("country", "germ", "DE"),
        ("country", "us", "US"),
        ("country", "cote", "CI"),
        ("region", "oregon", "US:OR"),
        ("language", "norwegian", "no"),
        ("device_class", "tv", "ctv"),
        ("content_category", "sport", "IAB17"),
        ("user_day", "sun", 0),
        ("exchange", "gua", "guarded"),
    ],
)
def test_the_best_suggestion_comes_first(reader, feature, words, value):
    found = reader.get("/targeting/values", params={"feature": feature, "q": words}).json()
    assert found["items"][0]["value"] == value


def test_every_feature_that_is_offered_takes_its_own_suggestions(admin):
    features = admin.get("/targeting/features").json()["items"]
    keys = {feature["name"]: feature["keys"] for feature in features}
    assert keys["viewability"] == ["min"]
    assert ("open_auction" in keys["deal_id"], "open_auction" in keys["country"]) == (True, False)
    assert "ip_address" not in keys
    rules = {}
    for name in keys:
        found = admin.get("/targeting/values", params={"feature": name, "limit": 500}).json()
        if found["items"]:
            rules[name] = {"include": [item["value"] for item in found["items"]]}
    assert len(rules) > 12
    saved = admin.patch("/line-items/7", json={"targeting": rules}).raise_for_status().json()
    assert [w for w in saved["warnings"] if "will not match" in w["message"]] == []


def read_list(client, feature, content):
    return client.post("/targeting/read", params={"feature": feature}, content=content).json()


def test_a_list_is_read_from_text_and_from_a_workbook(admin):
    assert read_list(admin, "domain", "a.example\n\nb.example\na.example")["values"] == [
        "a.example",
        "b.example",
    ]
    book, saved = Workbook(), io.BytesIO()
    for row in (["Stores"], ["Name", "Latitude", "Longitude", "km"], ["Oslo", 59.91, 10.75, 5]):
        book.active.append(row)
    book.save(saved)
    assert read_list(admin, "geo_radius", saved.getvalue())["values"] == [
        {"lat": 59.91, "lon": 10.75, "km": 5}
    ]


def test_a_lists_faults_have_their_lines(admin):
    read = read_list(admin, "country", "US\nNarnia\nDE\n" + "[" * 70)
    assert (read["ok"], read["values"]) == (False, [])
    assert [fault["line"] for fault in read["faults"]] == [2, 4]
    assert "PDF" in read_list(admin, "domain", b"%PDF-1.7\n")["faults"][0]["message"]
    assert "cannot be targeted" in read_list(admin, "ip_address", "10.0.0.1")["detail"]


def test_a_models_kind_is_recognised_and_its_faults_have_their_lines(admin):
    def read(content):
        return admin.post("/custom-models/read", content=content).json()

    assert read(TREE.encode("utf-16")) == {
        "source": {"bonsai": TREE},
        "text": TREE,
        "ok": True,
        "faults": [],
    }
    assert read(TREE.replace("JP", "Narnia"))["faults"][0]["line"] == 4
    assert read('{\n"beta0": 1,\n,}')["faults"][0]["line"] == 3
    assert "pickle" in read(b"\x80\x04\x95\x10" + bytes(20))["faults"][0]["message"]


def test_a_model_is_tried_without_being_saved(admin):
    def tried(body, **source):
        return admin.post("/custom-models/try", json=source | {"request": body})

    version = admin.get("/catalog").json()["version"]
    odd_slot = from_country("USA", imp={"banner": {"w": 123, "h": 45}, "bidfloor": 500})
    assert tried(odd_slot, bonsai=TREE).json()["impressions"] == [
        {"id": "1", "output": 3, "leaf_name": "home", "problem": None}
    ]
    (declined,) = tried(json.dumps(from_country("JPN")), bonsai=TREE).json()["impressions"]
    assert (declined["output"], declined["problem"]) == (None, None)
    video = request({"banner": None, "video": {"mimes": ["video/mp4"]}})
    assert "creative" in tried(video, bonsai=TREE).json()["impressions"][0]["problem"]
    assert tried("{", bonsai=TREE).status_code == 400
    assert "line 1" in tried(request(), bonsai="if").json()["detail"]
    assert tried(request(), trees="private.txt").status_code == 422
    assert admin.get("/catalog").json()["version"] == version


def test_an_uploaded_ensemble_or_logit_model_is_tried(admin):
    logit = json.dumps({"beta0": 0, "scale": 3, "predictors": []})
    outputs = []
    for content, kind in ((lightgbm(), "trees"), (xgboost(form="ubj"), "trees"), (logit, "logit")):
        read = admin.post("/custom-models/read", content=content).json()
        assert (read["ok"], [*read["source"]]) == (True, [kind])
        tried = admin.post("/custom-models/try", json=read["source"] | {"request": request()})
        outputs.append(tried.json()["impressions"][0]["output"])
    assert min(outputs) > 0
    assert outputs[-1] == 1.5
