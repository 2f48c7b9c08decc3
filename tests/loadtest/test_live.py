"""Live traffic is what the benchmark says that it is, so it cannot get easier unnoticed."""

import gzip
import json
from collections import Counter
from functools import cache
from itertools import islice
from statistics import mean

import pytest

from loadtest import live, streams, workloads
from loadtest.live import LiveTraffic, Trait

COUNT = 2000


def decoded(request):
    is_gzipped = request.headers.get("Content-Encoding") == "gzip"
    return json.loads(gzip.decompress(request.body) if is_gzipped else request.body)


@cache
def sample(traffic, seed=0):
    return [(decoded(each), each.headers) for each in islice(live.requests(traffic, seed), COUNT)]


def bodies(traffic):
    return [body for body, _ in sample(traffic)]


SIGNS = {
    Trait.CONSENT: (0.3, lambda body, _: "consent" in body["user"]),
    Trait.TRACE: (1.0, lambda _, headers: "X-Request-Id" in headers),
    Trait.SEVERAL: (0.1, lambda body, _: len(body["imp"]) > 1),
    Trait.GZIP: (0.5, lambda _, headers: "Content-Encoding" in headers),
    Trait.DEALS: (0.2, lambda body, _: "pmp" in body["imp"][0]),
}


def test_a_seed_fixes_the_requests():
    first, again, other = (list(islice(live.requests(live.MIXED, n), 50)) for n in (1, 1, 2))
    assert first == again
    assert not {each.body for each in first} & {each.body for each in other}


@pytest.mark.parametrize("traits", [(), *((trait,) for trait in SIGNS), tuple(Trait)])
def test_each_trait_has_its_share_only_when_it_is_on(traits):
    requests = sample(LiveTraffic(frozenset(traits)))
    for trait, (share, shows) in SIGNS.items():
        found = mean(shows(*request) for request in requests)
        assert found == (pytest.approx(share, abs=0.03) if trait in traits else 0), trait


def test_ids_headers_and_consent_strings_never_repeat():
    requests = sample(LiveTraffic()) + sample(LiveTraffic(), seed=1)
    strings = [body["user"]["consent"] for body, _ in requests if "consent" in body["user"]]
    assert min(map(len, strings)) >= 250
    for values in (
        strings,
        [body["id"] for body, _ in requests],
        [body["user"]["buyeruid"] for body, _ in requests],
        [headers["X-Request-Id"] for _, headers in requests],
    ):
        assert len(set(values)) == len(values)


@pytest.mark.parametrize(
    ("value_of", "most_without", "least_with"),
    [
        (lambda body: body["site"]["domain"], 50, 850),
        (lambda body: body["imp"][0]["tagid"], 300, 1200),
        (lambda body: body["device"]["ua"], 1, 750),
        (lambda body: body["device"]["geo"]["city"], 20, 700),
        (lambda body: str(body["badv"]), 50, 750),
        (lambda body: body["imp"][0]["bidfloor"], 10, 1980),
    ],
)
def test_tails_keep_bringing_new_values(value_of, most_without, least_with):
    assert len(set(map(value_of, bodies(LiveTraffic(frozenset()))))) <= most_without
    assert len(set(map(value_of, bodies(LiveTraffic())))) >= least_with


def test_mixed_traffic_has_every_channel_medium_and_signal():
    counts = Counter()
    for body in bodies(live.MIXED):
        counts.update([*body, *body["imp"][0], *body["device"], *body["user"], *body["regs"]])
        counts["tv"] += body["device"]["devicetype"] == 3
    shares = {"site": 0.5, "app": 0.5, "tv": 0.15, "eids": 0.3, "sua": 0.5, "gpp": 0.21}
    shares |= {"banner": 0.6, "video": 0.25, "native": 0.1, "audio": 0.05}
    assert {name: counts[name] / COUNT for name in shares} == pytest.approx(shares, abs=0.03)


def test_a_stream_goes_on_where_it_stopped_and_is_the_same_from_its_files(tmp_path, monkeypatch):
    def texts(requests):
        return [requests.text[a:b].tobytes() for a, b in zip(*requests[1:], strict=True)]

    monkeypatch.setattr(streams, "CHUNK_REQUESTS", 40)
    stream, sent = streams.LiveStream(LiveTraffic(), tmp_path), []
    for count in (25, 15, 70):
        sent += texts(stream.peek(count + 10))[:count]
        stream.advance(count)
    assert len(set(sent)) == 110
    assert texts(streams.LiveStream(LiveTraffic(), tmp_path).peek(110)) == sent


def matches_of(worker, body):
    traces, bidder = [], worker.bidder
    bidder.answer(json.dumps(body).encode(), bidder.endpoints["default"], 2e9, traces.append)
    return traces[0].candidates or 0


def without_models(catalog):
    """Return the catalog with its targeting and flat prices, which loads much faster."""
    kept = "id", "advertiser_id", "creatives", "targeting"
    price = {"revenue": {"type": "cpm", "value": 4}}
    items = [{key: item[key] for key in kept} | price for item in catalog["line_items"]]
    return catalog | {"custom_models": [], "line_items": items}


@pytest.mark.parametrize("name", ["reference", "mixed"])
def test_about_fifty_line_items_pass_and_every_medium_and_some_deals_get_bids(rig, name):
    workload = workloads.WORKLOADS[name]
    worker = rig(without_models(workloads.CATALOGS[workload.catalog]()))
    requests = bodies(workload.traffic)[:600]
    assert 45 <= mean(matches_of(worker, body) for body in requests) <= 56
    answers = [worker.bids(body) for body in requests]
    assert mean(map(bool, answers)) > 0.85
    bids = [bid for answer in answers for bid in answer]
    assert {bid["mtype"] for bid in bids} == ({1, 2, 3, 4} if name == "mixed" else {1})
    assert any("dealid" in bid for bid in bids)


def test_most_consent_and_few_sparse_requests_get_a_bid(rig):
    """Every line item targets segments, which the bidder drops for a user who does not consent."""
    worker = rig(without_models(workloads.CATALOGS["reference"]()))
    asked = [body for body in bodies(LiveTraffic()) if "consent" in body["user"]]
    assert 0.85 < mean(bool(worker.bids(body)) for body in asked) < 0.95
    assert 0.035 < mean(bool(worker.bids(body)) for body in bodies(live.SPARSE)) < 0.065
