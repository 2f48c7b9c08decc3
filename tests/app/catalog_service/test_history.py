"""Who changed what, undoing one change among many, and changing many line items at once."""

import json

import pytest

from app.catalog.stored_objects import as_text
from app.catalog_service import bulk_api, history_api, lowered_budgets, object_api
from app.catalog_service.object_api import ObjectAddress
from app.catalog_service.protocol import RefusedError, Window
from app.catalog_service.store import VersionInfo
from app.settings import Settings
from tests.app.catalog_service.conftest import NAMED_TOKEN, SECRETS
from tests.app.catalog_service.helpers import api
from tests.support.builders import banner, catalog, line_item


def history(node, key=None, window=(20, 0)):
    return node.call(history_api.history, key, Window(*window))


def undo(node, version):
    return node.call(history_api.undo, version, None)


def refusal(job, *arguments):
    with pytest.raises(RefusedError) as raised:
        job(*arguments)
    return raised.value.status, raised.value.detail


def bulk(node, *items):
    return node.call(bulk_api.patch_line_items, json.dumps({"items": items}).encode())


def test_a_named_token_is_the_author(running, admin, reader):
    with api(running.url, NAMED_TOKEN) as named:
        assert named.get("/whoami").json() == {"role": "admin", "name": "ad ops"}
        named.patch("/line-items/7", json={"max_bid": 3}).raise_for_status()
    admin.patch("/line-items", json={"items": [{"id": 7, "paused": True}]}).raise_for_status()
    paused, priced = reader.get("/catalog/history?limit=2").json()["items"]
    assert (paused["author"], paused["summary"]) == ("admin", "paused 1 line item")
    assert (
        priced["author"] == admin.get("/catalog/versions").json()["items"][1]["author"] == "ad ops"
    )
    assert priced["objects"][0]["fields"] == [{"path": "max_bid", "before": None, "after": 3}]
    path = f"/catalog/versions/{priced['version']}/undo"
    assert reader.post(path).status_code == 403
    assert admin.post(path, headers={"if-match": str(priced["version"])}).status_code == 412
    assert admin.post(path, headers={"if-match": reader.get(path).headers["etag"]}).is_success
    item = admin.get("/line-items/7").json()
    assert ("max_bid" in item, item["paused"]) == (False, True)
    assert NAMED_TOKEN not in running.log


def test_not_even_an_admin_sees_a_secret_in_the_history(admin):
    change = {"attribution": {"secret": "newer-sesame"}}
    version = admin.patch("/advertisers/1", json=change).json()["version"]
    paths = "/catalog/history?limit=100", f"/catalog/versions/{version}/undo"
    seen = "".join(admin.get(path).raise_for_status().text for path in paths)
    seen += admin.get("/catalog/history?object=exchanges/guarded").text
    assert "price_encryption/encryption_key" in seen
    assert [secret for secret in (*SECRETS, "sesame") if secret in seen] == []
    (field,) = admin.get(paths[1]).json()["objects"][0]["fields"]
    assert field["before"] == field["after"] == {"hidden": True}
    admin.post(paths[1]).raise_for_status()
    assert admin.get("/advertisers/1").json()["attribution"] == {"secret": SECRETS[1]}


@pytest.mark.parametrize(
    "tokens",
    ["sesame-one", "a=short", "<b>=sesame-one", "admin=sesame-one", "a=sesame-one,b=sesame-one"],
)
def test_a_bad_list_of_tokens_is_refused_without_quoting_one(tokens):
    with pytest.raises(ValueError, match="entry") as raised:
        Settings(admin_tokens=tokens)
    assert "sesame" not in raised.value.errors()[0]["msg"]


def test_lists_and_models_show_what_came_and_went(node):
    domains = [f"site-{n}.example" for n in range(30)]
    item = line_item(name="Spring", targeting={"domain": {"include": domains[:2]}})
    tree = "if user_hour < 5:\n\t1\nelse:\n\t2\n"
    a = node(catalog(item, custom_models=[{"id": 1, "bonsai": tree}]))
    a.change(7, targeting={"domain": {"include": domains[1:]}})
    a.change(1, "custom_models", bonsai=tree.replace("2", "3"))
    model, targeting, first = history(a)["items"]
    lines = {"path": "bonsai", "removed": ["\t2"], "added": ["\t3"], "omitted": 0}
    assert model["objects"][0]["fields"] == [lines]
    (changed,) = targeting["objects"]
    assert (changed["object"], changed["name"]) == ("line_items/7", "Spring")
    members = {"removed": domains[:1], "added": domains[2:22], "omitted": 8}
    assert changed["fields"] == [{"path": "targeting/domain/include"} | members]
    assert (first["author"], first["can_undo"]) == (None, False)
    assert history(a, window=(1, 1))["items"] == [targeting]
    own = history(a, "line_items/7")
    assert [(e["version"], len(e["objects"])) for e in own["items"]] == [(2, 1), (1, 1)]


def test_an_undo_keeps_later_changes_and_outlasts_the_file(node):
    document = catalog(line_item(budget={"daily": 100}))
    a = node(document)
    a.change(7, budget={"daily": 5})
    a.change(7, budget={"lifetime": 900}, name="Later")
    limits = a.call(history_api.preview_undo, 2)["limits"][0]
    assert (limits["before"]["budget"]["daily"], limits["after"]["budget"]["daily"]) == (5, 100)
    undo(a, 2)
    a.restart()
    assert (a.item()["budget"], a.item()["name"]) == ({"daily": 100, "lifetime": 900}, "Later")
    assert [e["undone_in"] for e in history(a)["items"]] == [None, None, 4, None]
    assert refusal(undo, a, 2) == (409, "version 2 was undone in version 4")
    undo(a, 4)
    assert a.item()["budget"]["daily"] == 5
    undo(a, 2), undo(a, 3)
    assert a.status["edited"] == 0


def test_an_undo_never_wipes_a_later_change_of_the_same_value(node):
    a = node(catalog())
    for paused in (True, False, True):
        a.change(7, paused=paused)
    status, detail = refusal(undo, a, 2)
    assert (status, "line item 7 was changed again in version 4" in detail) == (409, True)
    for version in (4, 3, 2):
        undo(a, version)
    assert not a.item()["paused"]
    assert [refusal(undo, a, version)[0] for version in (1, 99)] == [409, 404]


def test_creating_and_deleting_are_undone_unless_something_depends_on_it(node):
    a = node(catalog())
    a.create("creatives", banner(101))
    a.create("line_items", line_item(8, creatives=[101]))
    assert "there is no creative 101" in refusal(undo, a, 2)[1]
    a.change(8, name="Edited")
    assert refusal(undo, a, 3)[0] == 409
    a.call(object_api.delete, ObjectAddress("line_items", 8))
    undo(a, 5)
    assert a.item(8)["name"] == "Edited"
    for version in (4, 3, 2):
        undo(a, version)
    assert (a.status["counts"]["line_items"], a.status["counts"]["creatives"]) == (1, 1)


def test_an_author_leaves_the_versions_note_as_older_nodes_read_it(node):
    a, b = node(catalog()), node(catalog(), "b")
    a.service.publisher.author = "ad ops"
    a.change(7, budget={"daily": 2})
    note = a.service.store.ledger.catalog_notes()[0]
    assert [*json.loads(note)] == [
        "version",
        "published_at",
        "source",
        "summary",
        "changes",
        "format",
    ]
    assert note == as_text(VersionInfo(**json.loads(note)))
    assert history(b)["items"][0]["author"] == "ad ops"
    lowering = {"version": 2, "author": "ad ops", "limit": "daily", "before": None, "after": 2}
    assert b.call(lowered_budgets.latest, ["line_items/7", "advertisers/1"]) == {
        "line_items/7": lowering
    }


def test_a_bulk_edit_is_one_version_or_nothing(node):
    a = node(catalog(line_item(7), line_item(8), line_item(9, paused=True)))
    pause = [{"id": number, "paused": True} for number in (7, 8, 9)]
    for fault, status in (
        ({"id": 99}, 404),
        ({"id": 7}, 422),
        ({"id": "9"}, 422),
        ({"id": 9, "version": 5}, 412),
        ({"id": 9, "budget": {"daily": -1}}, 422),
    ):
        assert refusal(bulk, a, *pause[:2], fault)[0] == status
    assert a.status["version"] == 1
    assert bulk(a, *pause) == {"catalog_version": 2, "changes": 2, "warnings": []}
    assert a.catalog.compiled.tables.line_items["is_paused"].all()
    undo(a, 2)
    assert [a.item(number)["paused"] for number in (7, 8, 9)] == [False, False, True]
