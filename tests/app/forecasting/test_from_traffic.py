"""Forecasts of line items that have no logs of their own, from the sample of all traffic."""

import json
from random import Random

import numpy as np
import pytest

from app.analysis.queries import reading_logs
from app.engine.segments.store import MEMBERSHIP, SegmentStore
from app.forecasting.build import Question
from app.forecasting.drafts import Draft, catalog_with, file_entries
from app.forecasting.dry_runs import Node
from app.forecasting.from_traffic import forecast_from_traffic
from app.ledger.user_records import Feed, Room, UserRecord
from tests.app.forecasting.sampling import Sampling
from tests.app.forecasting.world import forecast, run
from tests.app.notices.helpers import links
from tests.support.builders import banner, catalog, line_item, request, write_catalog
from tests.support.processes import eventually
from tests.support.rig import MONDAY_NOON
from tests.support.server import ADMIN_TOKEN

FILM = {"id": 101, "advertiser_id": 1, "type": "video", "w": 640, "h": 360, "duration": 15}
FILM |= {"mime": "video/mp4", "media_url": "https://shoes.example/a.mp4"}
SECTIONS = {"creatives": [banner(), FILM], "exchanges": [{"id": "default"}, {"id": "other"}]}
KINDS = {
    "plain": request(),
    "tv": request(device={"devicetype": 3}),
    "sport": request(site={"domain": "sport.example", "cat": ["IAB17-1"]}),
    "instream": request({"banner": None, "video": {"mimes": ["video/mp4"], "plcmt": 1}}),
    "oslo": request(device={"geo": {"country": "USA", "lat": 59.9139, "lon": 10.7522}}),
    "oslo, untracked": request(device={"lmt": 1, "geo": {"lat": 59.9139, "lon": 10.7522}}),
    "seen": request({"metric": [{"type": "viewability", "value": 0.9}]}),
    "both": request(user={"data": [{"segment": [{"id": "41"}, {"id": "42"}]}]}),
    "loaded": request(user={"buyeruid": "first", "id": "second"}),
    "deal": request({"pmp": {"deals": [{"id": "d"}]}}),
}
RULES = [
    ({"device_class": {"include": ["ctv"]}}, 1),
    ({"exchange": {"include": ["other"]}}, 10),
    ({"content_category": {"include": ["IAB17"]}}, 1),
    ({"video_placement": {"include": ["instream"]}}, 1),
    ({"geo_radius": {"include": [{"lat": 59.91, "lon": 10.75, "km": 5}]}}, 1),
    ({"viewability": {"min": 0.7}}, 1),
    ({"segment": {"all": [41, 42]}}, 1),
    ({"segment": {"include": [41]}}, 2),
    ({"segment": {"include": [{"id": 41, "max_age_minutes": 90}]}}, 1),
    ({"segment": {"include": [{"id": 41, "max_age_minutes": 30}]}}, 0),
    ({"segment": {"include": [77]}}, 1),
    ({"domain": {"exclude": ["sport.example"]}}, 9),
    ({"deal_id": {"include": ["d"]}}, 1),
]
"""Each rule, with the kinds of request that it matches. It is 10 if it takes one exchange's all."""


def test_every_kind_of_targeting_matches_its_share_of_the_sample(rig, tmp_path):
    document = catalog(line_item(targeting={"domain": {"include": ["none.example"]}}), **SECTIONS)
    with Sampling(rig, tmp_path, document) as node:
        for body in KINDS.values():
            node.worker.answer(body, "other")
    hash_user = node.worker.bidder.hash_user
    loaded_later = np.array([(41, np.nan, MONDAY_NOON - 3600)], MEMBERSHIP)
    SegmentStore(np.array([hash_user("second")]), loaded_later).save(tmp_path, hash_user.key_check)
    by_pixel = UserRecord(hash_user("second"), 77, MONDAY_NOON, 2**32 - 1)
    node.worker.ledger.users.store_records(Feed.MEMBERSHIPS, [by_pixel], Room())
    entries = file_entries(write_catalog(tmp_path, document))
    with reading_logs(tmp_path) as logs:
        for rule, kinds in RULES:
            draft = Draft(line_item(None, creatives=[100, 101], targeting=rule))
            served, number = catalog_with(draft, entries)
            public, _ = forecast_from_traffic(
                served, number, logs, Node(tmp_path, node.worker.ledger), Question()
            )
            assert public.traffic.matched_share == kinds / 10, rule
            assert public.problem.startswith("too little data")
    assert public.traffic.unmatched_shares == {"targeting:deal_id": 0.9}


def auctions(count):
    """Half are on each of two sites, at log-normal prices around 2."""
    rng = Random(0)
    for number in range(count):
        yield (
            request(site={"domain": f"{'ab'[number % 2]}.example"}),
            2 * rng.lognormvariate(0, 0.5),
        )


ON_A, ON_B = ({"domain": {"include": [f"{site}.example"]}} for site in "ab")
CPC = {"goal": {"type": "cpc", "value": 0.02}, "revenue": {}, "priors": {"click_imp": 0.15}}


def test_paused_new_and_retargeted_line_items_are_forecast_at_the_learned_rate(rig, tmp_path):
    """Line item 7 buys on one site, and learns that a tenth of its impressions are clicked."""
    items = line_item(7, **CPC, targeting=ON_A), line_item(8, **CPC, targeting=ON_B, paused=True)
    with Sampling(rig, tmp_path, catalog(*items)) as node:
        worker, notices, wins = node.worker, [], 0
        for number, (body, price) in enumerate(auctions(1000)):
            for bid in worker.bids(body):
                if bid["price"] >= price:
                    wins += 1
                    notices += [(bid["burl"], price), *[(links(bid).click, 0)] * (wins % 10 == 0)]
            if number % 25 == 24:
                worker.notify_all(notices)
                notices.clear()
                worker.jump(2160)
    flags = "--data-dir", tmp_path, "--config", write_catalog(tmp_path, catalog(*items))

    paused = forecast(*flags, "--line-item", 8)
    assert paused["traffic"]["matched_share"] == pytest.approx(0.5, abs=0.01)
    assert paused["available_impressions"] == pytest.approx(500, rel=0.1)
    expected = paused["expected"]
    assert expected["impressions"] == pytest.approx(250, rel=0.2)
    assert expected["spend"] == pytest.approx(0.35, rel=0.3)
    assert expected["events"] == pytest.approx(0.1 * expected["impressions"], rel=0.15)
    assert "other traffic's prices are used" in " ".join(paused["notes"])

    (draft := tmp_path / "draft.yaml").write_text(json.dumps(line_item(None, 0.05, targeting=ON_A)))
    assert "It matches 50.0% of all traffic" in run(*flags, "--draft", draft).stderr
    draft.write_text("targeting: {domain: null}")
    changed = forecast(*flags, "--line-item", 7, "--draft", draft)
    assert (changed["line_item_id"], changed["traffic"]["matched_share"]) == (7, 1)

    assert "traffic" not in forecast(*flags, "--line-item", 7)
    write_catalog(tmp_path, catalog(line_item(7, **CPC)))
    assert forecast(*flags, "--line-item", 7)["available_impressions"] == pytest.approx(
        1000, rel=0.1
    )


def test_the_api_forecasts_a_line_item_that_is_not_saved(serve):
    server = serve(catalog(line_item(cpm=3, targeting=ON_A)))
    draft = line_item(None, 3.5, budget={"daily": 10**6})
    for body, price in auctions(500):
        response = server.http.post("/bid", json=body)
        if response.status_code == 200 and price <= 3:
            server.notify(response.json()["seatbid"][0]["bid"][0]["burl"], price)

    def sampled():
        with reading_logs(server.data_dir) as logs:
            return logs.sql("SELECT count(*) FROM traffic").fetchall() == [(500,)]

    eventually(sampled)
    token = {"authorization": f"Bearer {ADMIN_TOKEN}"}
    options = {"headers": token, "timeout": 300}
    answer = server.http.post("/api/v1/forecasts?at=1", json=draft, **options).json()
    assert (answer["line_item_id"], answer["traffic"]["matched_share"]) == (1, 1)
    made = answer["forecast"]
    assert 0.6 < made["curve"][0]["impressions"] / made["available_impressions"] < 0.95
    change = {"targeting": {"contry": {"include": ["US"]}}}
    refusal = server.http.post("/api/v1/line-items/7/forecast", json=change, **options)
    assert (refusal.status_code, "country" in refusal.json()["detail"]) == (422, True)
    assert server.http.get("/api/v1/line-items", headers=token).json()["total"] == 1
