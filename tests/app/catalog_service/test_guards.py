"""Tokens, secrets, limits, and what an edit cannot reach."""

import json
import re
import select
import socket
from contextlib import ExitStack

import psutil
import pytest
import schemathesis
from hypothesis import Phase, given, settings

from app.catalog_service.client import MAX_CALLS_WAITING
from app.http.admin.auth import MAX_BODY_BYTES, MAX_MODEL_BYTES, MAX_NESTING
from tests.app.catalog_service.conftest import SECRETS
from tests.app.catalog_service.helpers import READ_TOKEN
from tests.support.builders import line_item, request
from tests.support.server import ADMIN_TOKEN

ONLY_READING = {
    ("POST", f"/api/v1/{path}")
    for path in ("explain", "custom-models/validate", "forecasts", "line-items/7/forecast")
}


@pytest.fixture(scope="module")
def document(running):
    return running.http.get("/openapi.json").json()


@pytest.fixture(scope="module")
def routes(document):
    found = [
        (method.upper(), re.sub(r"\{\w+\}", "7", path.replace("{slot}", "cadence")))
        for path, methods in document["paths"].items()
        for method in methods
        if path.startswith("/api/v1/")
    ]
    assert len(found) > 40
    return found


@pytest.mark.parametrize("token", [None, "wrong", ADMIN_TOKEN[:-1], ADMIN_TOKEN + READ_TOKEN])
def test_every_route_refuses_a_missing_or_wrong_token_before_reading_its_body(
    running, routes, token
):
    headers = {"authorization": f"Bearer {token}"} if token else {}
    answers = {
        r: running.http.request(*r, headers=headers, content="{").status_code for r in routes
    }
    assert answers == dict.fromkeys(routes, 401)


def test_the_read_only_token_is_refused_by_every_writing_route_and_no_other(
    running, reader, routes
):
    version = reader.get("/catalog").json()["version"]
    answers = {(m, path): reader.request(m, running.url + path, json={}) for m, path in routes}
    refused = {route for route, answer in answers.items() if answer.status_code in (401, 403)}
    assert refused == {route for route in routes if route[0] != "GET"} - ONLY_READING
    assert reader.get("/catalog").json()["version"] == version


def test_a_client_can_ask_for_its_role(admin, reader):
    assert [c.get("/whoami").json()["role"] for c in (admin, reader)] == ["admin", "read"]


def test_only_the_admin_token_sees_secrets_and_the_log_has_none(running, admin, reader, routes):
    admin.patch("/advertisers/1", json={"attribution": {"secret": "second-sesame"}})
    paths = ["/advertisers", "/advertisers/1", "/catalog/diff", "/catalog/diff?from=0"]
    paths += ["/catalog/export", "/catalog/export?version=1&format=json"]
    for path in paths:
        assert "sesame" in admin.get(path).text
        assert "hidden" in reader.get(path).text
    paths += [running.url + path for method, path in routes if method == "GET"]
    seen = running.log + "".join(reader.get(path).text for path in paths)
    assert [s for s in (*SECRETS, "sesame", ADMIN_TOKEN, READ_TOKEN) if s in seen] == []
    assert reader.get("/advertisers", params={"q": "sesame"}).json()["total"] == 0
    assert "{env: NAMED_SECRET}" in admin.get("/catalog/export").text


def test_a_hidden_secret_cannot_be_stored_by_mistake(admin, reader):
    assert admin.put("/advertisers/1", json=reader.get("/advertisers/1").json()).status_code == 422


def test_an_edit_cannot_name_a_file_or_a_variable_of_the_server(running, admin):
    for name in (
        "private.txt",
        str(running.folder / "private.txt"),
        "../private.txt",
        "catalog.json",
    ):
        rule = {"targeting": {"domain": {"include_file": name}}}
        for answer in (
            admin.patch("/line-items/7", json=rule),
            admin.post("/custom-models", json={"file": name}),
            admin.post("/custom-models/validate", json={"file": name}),
        ):
            assert (answer.status_code, "private.example" in answer.text) == (422, False)
    answers = [
        admin.patch("/advertisers/1", json={"attribution": {"secret": {"env": name}}})
        for name in ("NAMED_SECRET", "UNSET")
    ]
    assert (answers[0].status_code, answers[0].text) == (422, answers[1].text)
    held = line_item(8, targeting={"domain": {"include_file": "spam.txt"}})
    assert admin.post("/line-items", json=held).status_code == 201


@pytest.mark.parametrize(
    ("path", "limit"), [("/line-items", MAX_BODY_BYTES), ("/custom-models", MAX_MODEL_BYTES)]
)
def test_the_size_of_a_body_is_limited_whether_it_is_declared_or_not(admin, path, limit):
    assert admin.post(path, content=b"{}".ljust(limit)).status_code == 422
    assert admin.post(path, content=b"{}".ljust(limit + 1)).status_code == 413
    assert admin.post(path, content=iter([b"{}", b" " * limit])).status_code == 413


@pytest.mark.parametrize("path", ["/line-items", "/catalog/rollback", "/explain"])
@pytest.mark.parametrize(
    ("body", "cause"),
    [(b"[" * (MAX_NESTING + 1), "nested"), (b'{"a": ', "JSON"), (b'{"to": "\xff', "")],
    ids=["deep", "cut", "not text"],
)
def test_a_body_that_cannot_be_read(admin, path, body, cause):
    answer = admin.post(path, content=body, headers={"content-type": "application/json"})
    assert (answer.status_code, cause in answer.json()["detail"]) == (400, True)


def test_while_the_service_is_busy_bids_and_the_switch_work_and_calls_are_limited(running, admin):
    worker = psutil.Process(running.process.pid)
    (service,) = [child for child in worker.children() if child.cmdline() == worker.cmdline()]
    call = f"GET /api/v1/catalog HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {ADMIN_TOKEN}\r\n\r\n"
    with ExitStack() as stack:
        address = "127.0.0.1", running.port
        callers = [
            stack.enter_context(socket.create_connection(address, 30))
            for _ in range(MAX_CALLS_WAITING + 1)
        ]
        service.suspend()
        try:
            for caller in callers:
                caller.sendall(call.encode())
            assert select.select(callers, [], [], 30)[0]
            assert running.bid(request())
            assert admin.put("/stop", json={"stopped": True}).status_code == 200
        finally:
            service.resume()
        statuses = sorted(caller.recv(12)[9:] for caller in callers)
    assert statuses == [b"200"] * MAX_CALLS_WAITING + [b"429"]


def test_names_with_markup_stay_text(running, admin):
    name = '<script>alert("x")</script>\n\x1b[2J: {a} #\' =1+1'
    created = admin.post("/line-items", json=line_item(8, name=name, cpm=9))
    admin.put("/stop", json={"stopped": True, "reason": name})
    assert admin.put("/stop", json={"stopped": False, "reason": name}).json()["reason"] == name
    listed = admin.get("/line-items", params={"q": "<SCRIPT>"})
    explained = admin.post("/explain", json=request())
    items = (
        created.json(),
        *listed.json()["items"],
        explained.json()["impressions"][0]["line_items"][0],
    )
    assert [item["name"] for item in items] == [name] * 3
    for answer in (created, listed, explained, admin.post("/line-items", json={name: 1})):
        assert answer.headers["content-type"] == "application/json"
        assert answer.headers["x-content-type-options"] == "nosniff"
    assert f"name: {json.dumps(name)}" in admin.get("/catalog/export").text
    assert "\x1b" not in running.log


def test_the_docs_page_has_every_route_and_needs_nothing_else(running, document):
    page = running.http.get("/docs").text
    assert [path for path in document["paths"] if f"<code>{path}</code>" not in page] == []
    assert not re.search(r'<script|<link|<img|href="(https?:)?//', page)
    assert set(re.findall(r'href="#([^"]+)"', page)) <= set(re.findall(r'id="([^"]+)"', page))


def test_schemathesis_finds_no_server_error(running, admin, document, is_long):
    schema, statuses = schemathesis.openapi.from_dict(document), set()
    for result in schema.get_all_operations():
        operation = result.ok()
        for mode in (
            schemathesis.GenerationMode if is_long else [schemathesis.GenerationMode.POSITIVE]
        ):

            @settings(max_examples=50 if is_long else 2, phases=[Phase.generate])
            @given(operation.as_strategy(generation_mode=mode))
            def call(case):
                headers = {"authorization": f"Bearer {ADMIN_TOKEN}"}
                answer = case.call(base_url=running.url, headers=headers, allow_redirects=False)
                statuses.add(answer.status_code)
                assert answer.status_code < 500, (case, answer.text)

            call()
    assert statuses >= {200, 404, 422}


def test_a_body_is_json_whatever_curl_calls_it(admin):
    form = {"content-type": "application/x-www-form-urlencoded"}
    assert admin.put("/stop", content='{"stopped": true}', headers=form).json()["stopped"] is True
