"""The sample of all traffic: what it stores of a request, what it stands for, and its bounds."""

import gzip
import json
from types import SimpleNamespace

import numpy as np
import pytest
from msgspec.structs import fields

from app.engine.body_batch import Bodies
from app.engine.driver import BatchOptions
from app.engine.traffic_sampler import TrafficSampler
from app.engine.workspace import RESULT
from app.logs import files, schema
from app.openrtb.request import Device, Geo
from tests.app.forecasting.sampling import Sampling
from tests.support.builders import as_bytes, catalog, line_item, request
from tests.support.protobuf_wire import field

GEO = {"country": "USA", "zip": "10001", "lat": 40.748817, "lon": -73.985428}
PERSONAL = request(
    id="secret-request",
    site={"domain": "news.example", "page": "https://secret@news.example/a?mail=secret"},
    app={"storeurl": "https://play.example/details?referrer=secret&id=com.a"},
    device={"ifa": "secret-ifa", "ip": "203.0.113.77", "ipv6": "2001:db8::77", "geo": GEO},
    user={
        "id": "secret-id",
        "buyeruid": "secret-uid",
        "yob": 1980,
        "keywords": "secret",
        "consent": "secret",
        "data": [{"id": "p", "segment": [{"id": "41"}]}],
        "eids": [{"source": "a.example", "uids": [{"id": "secret-eid"}]}],
    },
    regs={"gdpr": 0},
)


def test_a_tracked_user_is_kept_as_hashes_and_a_rounded_place(rig, tmp_path):
    with Sampling(rig, tmp_path, catalog()) as node:
        bid = node.worker.bid(gzip.compress(as_bytes(PERSONAL)))
    (row,) = node.rows()
    stored = json.loads(row["request"])
    assert "secret" not in row["request"]
    assert row["users"] == [
        *map(node.worker.bidder.hash_user, ("secret-uid", "secret-ifa", "secret-id"))
    ]
    assert stored["device"] == {"geo": GEO | {"lat": 40.75, "lon": -73.99}}
    assert stored["site"]["page"] == "https://news.example"
    assert stored["app"]["storeurl"].endswith("?&id=com.a")
    assert stored["user"]["data"] == PERSONAL["user"]["data"]
    assert (row["weight"], row["sent_bid_id"], row["sent_bid_cpm"]) == (1, bid["id"], 2)


def test_only_the_host_of_a_percent_encoded_page_is_kept(rig, tmp_path):
    with Sampling(rig, tmp_path, catalog()) as node:
        node.worker.bid(request(site={"page": "https%3A%2F%2Fnews.example%2Fa%3Fmail%3Dsecret"}))
    (row,) = node.rows()
    assert json.loads(row["request"])["site"]["page"] == "news.example"


@pytest.mark.parametrize(
    "changes",
    [
        {"regs": {"coppa": 1}},
        {"regs": {"gdpr": 1}},
        {"regs": {"us_privacy": "1YYN"}},
        {"cur": ["XXX"]},
    ],
    ids=["coppa", "gdpr", "us_privacy", "refused before its consent is read"],
)
def test_nothing_is_kept_of_a_user_who_may_not_be_tracked(rig, tmp_path, changes):
    with Sampling(rig, tmp_path, catalog()) as node:
        node.worker.answer(PERSONAL)
        node.worker.clock.now += 0.1
        node.worker.answer(PERSONAL | changes)
    _, row = node.rows()
    stored = json.loads(row["request"])
    assert (row["users"], stored["user"]) == ([], {})
    assert stored["device"] == {"lmt": 1, "geo": {"country": "USA", "zip": "10001"}}


def test_every_field_of_a_device_has_been_judged():
    """A new field is stored unless `stored_requests.py` removes it. Decide, and add it here."""
    assert {field.name for struct in (Device, Geo) for field in fields(struct)} == {
        *("ifa", "ip", "ipv6", "lmt", "dnt", "user", "geo", "lat", "lon"),
        *("ua", "sua", "devicetype", "make", "model", "os", "osv", "language", "langb"),
        *("carrier", "mccmnc", "js", "w", "h", "pxratio", "ext"),
        *("country", "region", "city", "metro", "zip", "utcoffset"),
    }


def test_tests_dry_runs_and_faults_are_left_out_and_one_impression_stands_for_all(rig, tmp_path):
    imps = [{"id": str(n), "banner": {"w": 300, "h": 250}, "bidfloor": n / 10} for n in range(3)]
    with Sampling(rig, tmp_path, catalog(line_item())) as node:
        node.worker.answer(request(test=1))
        node.worker.explain(request())
        assert node.worker.reply(b"{").outcome == "malformed"
        node.worker.answer(request() | {"imp": imps})
    (row,) = node.rows()
    (imp,) = json.loads(row["request"])["imp"]
    assert (row["weight"], row["sent_floor_cpm"]) == (3, imp.get("bidfloor", 0))


def test_protobuf_is_stored_as_json_with_the_bid_of_its_own_place_in_the_batch(rig, tmp_path):
    def body(width):
        imp = field(1, b"1") + field(2, field(1, width) + field(2, 250))
        return field(1, b"secret") + field(2, imp)

    with Sampling(rig, tmp_path, catalog()) as node:
        bidder, bodies = node.worker.bidder, Bodies.of(map(body, (300, 301, 300)))
        endpoint, options = bidder.endpoints["default"], BatchOptions(takes_protobuf=True)
        bidder.answer_batch(bodies, endpoint, bidder.clock(), options=options)
    sent = {row["sent_bid_id"]: json.loads(row["request"])["imp"][0] for row in node.rows()}
    assert sent.pop(None)["banner"]["w"] == 301
    assert [imp["banner"]["w"] for imp in sent.values()] == [300, 300]


def test_the_weights_add_up_to_the_traffic_in_any_pattern_and_the_rows_stay_few():
    sampler, nothing = TrafficSampler(), np.zeros(0, int)
    output = SimpleNamespace(results=np.ones(32, RESULT), serials=nothing, impressions=nothing)
    bodies = Bodies.of([b"a", b"b", b"c", b"d" * 32_768] * 8)
    sampler.start()
    taken = []
    for second in range(2000):
        for _ in range(20):
            sampler.countdown -= 32
            sampler.take(bodies, output, 0, "default", second)
        taken += sampler.hand_over(second)
    for letter, error in ((b"a", 0.1), (b"c", 0.1), (b"d", 0.2)):
        weights = [each.weight for each in taken if each.body.startswith(letter)]
        assert sum(weights) == pytest.approx(2000 * 20 * 8, rel=error)
    assert len(taken) < 8000
    assert sum(len(each.body) for each in taken) < 8192 * len(taken) / 2


def test_old_hours_and_those_over_the_size_limit_are_deleted(tmp_path, monkeypatch):
    folder = schema.table_folder(tmp_path, schema.TRAFFIC)
    for day, hour in ((1, 11), (2, 13), (4, 10), (4, 11)):
        (part := folder / f"day=2027-01-0{day}/hour={hour}").mkdir(parents=True)
        (part / "a.parquet").write_bytes(bytes(100))

    def kept():
        files.prune_traffic(tmp_path, 1_799_064_000)
        return sorted(path.name for path in folder.glob("*/*"))

    assert kept() == ["hour=10", "hour=11", "hour=13"]
    monkeypatch.setattr(files, "MOST_TRAFFIC_BYTES", 150)
    assert kept() == ["hour=10", "hour=11"]
