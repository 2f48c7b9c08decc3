"""Editing through a real server. Each change is checked by the next bid."""

import pytest

from tests.support.builders import banner, line_item, request

NEW = {
    "advertisers": {"domain": "hats.example"},
    "insertion-orders": {"advertiser_id": 1, "flights": [{"start": "2097-01-01", "daily": 5}]},
    "line-items": line_item(),
    "creatives": banner(),
    "custom-models": {"bonsai": "1.5"},
}


def new(kind):
    return {key: value for key, value in NEW[kind].items() if key != "id"}


def outcome(server):
    answer = server.post(request())
    return answer.headers.get("x-no-bid-reason") or answer.json()["seatbid"][0]["bid"][0]["price"]


@pytest.mark.parametrize("kind", NEW)
def test_the_life_of_an_object(admin, kind):
    created = admin.post(f"/{kind}", json=new(kind))
    number, version = created.json()["id"], created.json()["version"]
    path = f"/{kind}/{number}"
    assert (created.status_code, created.headers["etag"]) == (201, f'"{version}"')
    assert admin.post(f"/{kind}", json=new(kind) | {"id": number}).status_code == 409
    assert admin.get(path).json() | {"warnings": []} == created.json()
    assert admin.put(path, json=created.json() | {"name": "One"}).json()["version"] == version + 1
    assert admin.post(f"{path}/pause").json()["paused"] is True
    (listed,) = admin.get(f"/{kind}", params={"paused": True}).json()["items"]
    assert (listed["id"], listed["name"], "bonsai" in listed) == (number, "One", False)
    assert "name" not in admin.patch(path, json={"name": None}).json()
    assert admin.post(f"{path}/resume").json()["paused"] is False
    assert admin.post(f"{path}/resume").json()["version"] == version + 4
    assert admin.patch(path, json={"id": number + 1}).status_code == 422
    assert [admin.delete(path).status_code for _ in range(2)] == [204, 404]
    assert admin.post(f"/{kind}", json=new(kind)).json()["id"] > number


def test_an_insertion_order_is_served_shown_and_kept_while_in_use(running, admin):
    flights = [{"end": "2020-01-01"}, {"start": "2020-01-01", "end": "2097-01-01", "daily": 5}]
    shared = {
        "advertiser_id": 1,
        "name": "Spring",
        "flights": flights,
        "pacing": {"strategy": "asap"},
    }
    number = admin.post("/insertion-orders", json=shared).json()["id"]
    path = f"/insertion-orders/{number}"
    admin.patch("/line-items/7", json={"insertion_order_id": number})
    running.notify(running.bid(request())["burl"], 1)
    delivery = admin.get(f"{path}/delivery").json()
    assert [flight["revenue"] for flight in delivery["flights"]] == [0, 0.002]
    assert (delivery["insertion_order_id"], delivery["today"]["revenue"]) == (number, 0.002)
    assert running.metric("insertion_order_budget", insertion_order=str(number)) == 5
    listed = admin.get("/line-items", params={"insertion_order_id": number}).json()
    assert [item["id"] for item in listed["items"]] == [7]
    assert "insertion_orders:" in admin.get("/catalog/export").text

    admin.post(f"{path}/pause")
    standing = admin.get("/line-items/7/delivery/today").json()["standing"]
    assert (outcome(running), standing["state"]) == ("paused", "paused")
    assert (standing["insertion_order"]["name"], standing["insertion_order"]["paused"]) == (
        "Spring",
        True,
    )
    assert admin.patch(path, json={"flights": flights * 2}).status_code == 422
    assert admin.delete(path).status_code == 409
    admin.patch("/line-items/7", json={"insertion_order_id": None})
    assert (admin.delete(path).status_code, outcome(running)) == (204, 2)
    assert admin.get(f"{path}/delivery").json()["revenue"] == 0.002
    assert admin.get(f"/insertion-orders/{number + 1}/delivery").status_code == 404


def test_an_edit_is_served_by_the_time_it_is_answered(running, admin):
    admin.patch("/line-items/7", json={"revenue": {"value": 3}})
    assert outcome(running) == 3
    admin.patch("/line-items/7", json={"budget": {"daily": 0}, "pacing": {"strategy": "asap"}})
    assert "budget" in outcome(running)
    admin.delete("/line-items/7")
    assert running.post(request()).status_code == 204


def test_a_flight_can_be_ended_and_reopened(running, admin):
    def with_flight(**flight):
        admin.patch("/line-items/7", json={"budget": {"start": None, "end": None} | flight})
        return outcome(running)

    assert with_flight(end="2001-01-01") != 2
    assert with_flight(start="2999-01-01") != 2
    assert with_flight() == 2
    backwards = {"budget": {"start": "2027-02-01", "end": "2027-01-01"}}
    (fault,) = admin.patch("/line-items/7", json=backwards).json()["faults"]
    assert fault["at"] == "line_items/7/budget/end"


def test_a_model_is_validated_attached_replaced_and_detached(running, admin, reader):
    verdict = reader.post(
        "/custom-models/validate", json={"bonsai": "if user_hour = 24:\n 1\nelse:\n 2"}
    )
    (fault,) = verdict.json()["faults"]
    assert (verdict.json()["ok"], fault["line"], fault["column"]) == (False, 1, 16)
    verdict = reader.post(
        "/custom-models/validate", json={"logit": {"beta0": "x", "predictors": []}}
    )
    assert [fault["at"] for fault in verdict.json()["faults"]] == ["logit/beta0"]
    assert reader.post("/custom-models/validate", json={"bonsai": "2"}).json() == {
        "ok": True,
        "faults": [],
    }

    admin.put("/line-items/7", json=line_item(revenue={}, max_avg_cpm=4), headers={"if-match": "*"})
    slot = "/line-items/7/models/bid_modifier"
    assert admin.put(slot, json={"model_id": 5}).json()["detail"].endswith("no custom model 5")
    admin.post("/custom-models", json={"id": 5, "bonsai": "1.5"})
    admin.put(slot, json={"model_id": 5})
    assert outcome(running) == 6
    admin.patch("/custom-models/5", json={"logit": {"beta0": 0, "predictors": []}})
    assert outcome(running) == 2
    refusal = admin.delete("/custom-models/5")
    assert (refusal.status_code, refusal.json()["faults"][0]["at"]) == (
        409,
        "line_items/7/models/bid_modifier",
    )
    admin.delete(slot)
    assert outcome(running) == 4


@pytest.mark.parametrize(
    "path", ["line-items/7", "advertisers/1", "creatives/100", "custom-models/5", "custom-models/6"]
)
def test_pausing_anything_that_a_bid_needs_stops_it(running, admin, path):
    reads_6 = {
        "type": "custom_model_descriptor",
        "feature_keyword": "custom_model",
        "custom_model_id": 6,
    }
    predictor = {"type": "scalar", "coefficient": 0, "feature_descriptor": reads_6}
    admin.post("/custom-models", json={"id": 6, "bonsai": "1"})
    admin.post(
        "/custom-models",
        json={"id": 5, "logit": {"beta0": 0, "scale": 2, "predictors": [predictor]}},
    ).raise_for_status()
    admin.put("/line-items/7/models/bid_modifier", json={"model_id": 5}).raise_for_status()
    admin.post(f"/{path}/pause")
    assert outcome(running) == "paused"
    admin.post(f"/{path}/resume")
    assert outcome(running) == 2


def test_a_paused_creative_leaves_the_others_running(running, admin):
    admin.post("/creatives", json=banner(101))
    admin.patch("/line-items/7", json={"creatives": [100, 101]})
    admin.post("/creatives/100/pause")
    assert {running.bid(request())["crid"] for _ in range(20)} == {"101"}


def test_of_two_edits_of_one_version_the_second_is_refused(admin):
    read = admin.get("/line-items/7")
    guard = {"if-match": read.headers["etag"]}
    admin.patch("/advertisers/1", json={"name": "Another object"})
    assert admin.patch("/line-items/7", json={"max_bid": 5}, headers=guard).status_code == 200
    second = [
        admin.patch("/line-items/7", json={"max_bid": 6}, headers=guard),
        admin.patch("/line-items/7", json={"max_bid": 6, "version": read.json()["version"]}),
        admin.put("/line-items/7", json=read.json()),
        admin.post("/line-items/7/pause", headers=guard),
        admin.delete("/line-items/7", headers=guard),
        admin.post("/catalog/rollback", json={"to": 1}, headers=guard),
    ]
    assert {answer.status_code for answer in second} == {412}
    assert admin.put("/line-items/7", json=line_item()).status_code == 428
    assert admin.get("/line-items/7").json()["max_bid"] == 5


def test_a_faulty_edit_names_its_faults_and_changes_nothing(running, admin):
    version = admin.get("/catalog").json()["version"]
    answer = admin.patch("/line-items/7", json={"budget": {"dialy": 1}, "max_bid": -1})
    assert [f["at"] for f in answer.json()["faults"]] == [
        "line_items/7/budget/dialy",
        "line_items/7/max_bid",
    ]
    assert "did you mean 'daily'?" in answer.json()["detail"]
    assert admin.patch("/line-items/7", json={"creatives": [9]}).status_code == 422
    assert (admin.get("/catalog").json()["version"], outcome(running)) == (version, 2)
    (warning,) = admin.patch("/line-items/7", json={"min_avg_cpm": 1}).json()["warnings"]
    assert warning["at"] == "line_items/7/min_avg_cpm"


def test_lists_are_paged_searched_and_filtered(admin):
    admin.post("/advertisers", json={"id": 2, "domain": "hats.example"})
    admin.post("/creatives", json=banner(200, advertiser_id=2))
    admin.post("/custom-models", json={"id": 5, "bonsai": "1"})
    admin.post(
        "/line-items", json=line_item(100, name="Große Hüte", advertiser_id=2, creatives=[200])
    )
    admin.post("/line-items", json=line_item(20, name="Heavy shoes", models={"cadence": 5}))

    def ids(kind="line-items", **wanted):
        return [item["id"] for item in admin.get(f"/{kind}", params=wanted).json()["items"]]

    assert (ids(), ids(limit=2), ids(offset=2), ids(offset=3)) == ([7, 20, 100], [7, 20], [100], [])
    assert admin.get("/line-items", params={"q": "shoes", "limit": 1}).json()["total"] == 2
    assert (ids(q="SHOES light"), ids(q="grosse"), ids(q="20")) == ([7], [100], [20])
    assert (ids(advertiser_id=2), ids(creative_id=100), ids(model_id=5)) == ([100], [7, 20], [20])
    assert (ids("creatives", advertiser_id=2), ids("advertisers", q="hats.")) == ([200], [2])
    assert admin.get("/line-items", params={"limit": 501}).status_code == 422


def test_history_diff_and_rollback(running, admin):
    start = admin.get("/catalog").json()["version"]
    admin.patch("/line-items/7", json={"revenue": {"value": 3}})
    admin.post("/creatives", json=banner(101))
    versions = admin.get("/catalog/versions", params={"limit": 2}).json()["items"]
    assert [(v["version"] - start, v["summary"]) for v in versions] == [
        (2, "created creative 101"),
        (1, "changed line item 7"),
    ]
    added, changed = admin.get("/catalog/diff", params={"from": start}).json()["items"]
    assert (added["object"], added["change"]) == ("creatives/101", "added")
    assert changed["fields"] == [{"path": "revenue/value", "before": 2, "after": 3}]
    state = admin.post("/catalog/rollback", json={"to": start}).json()
    assert (state["version"], state["edited"], outcome(running)) == (start + 3, 0, 2)
    assert admin.get("/catalog/diff", params={"from": start}).json()["total"] == 0
    admin.post("/catalog/rollback", json={"to": start + 1})
    assert (outcome(running), admin.get("/creatives/101").status_code) == (3, 404)
    assert admin.post("/catalog/rollback", json={"to": start + 99}).status_code == 404


def test_explain_reads_live_state_pages_and_spends_nothing(running, admin, reader):
    admin.post("/line-items", json=line_item(3, targeting={"country": {"include": ["NO"]}}))
    admin.post("/line-items", json=line_item(5, cpm=1))
    admin.patch(
        "/line-items/7",
        json={"budget": {"daily_impressions": 10**6}, "pacing": {"strategy": "asap"}},
    )

    def explained(**wanted):
        (impression,) = reader.post("/explain", json=request(), params=wanted).json()["impressions"]
        return impression, [(item["id"], item["result"]) for item in impression["line_items"]]

    impression, shown = explained()
    assert (shown[0], shown[2], impression["total"]) == ((7, "bid"), (3, "targeting"), 3)
    assert impression["results"] == {result: 1 for _, result in shown}
    assert explained(limit=1, offset=1)[1] == shown[1:2]
    assert explained(line_item=[3, 7])[1] == shown[::2]
    delivered = running.delivery()["impressions"]
    bid = reader.post("/explain", json=request()).json()["response"]["seatbid"][0]["bid"][0]
    running.notify(bid["burl"], 1)
    assert running.delivery()["impressions"] == delivered
    admin.post("/line-items/7/pause")
    assert (7, "paused") in explained()[1]
    for wanted in ({"line_item": 99}, {"exchange": "other"}):
        assert reader.post("/explain", json=request(), params=wanted).status_code == 404
