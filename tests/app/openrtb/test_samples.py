"""The public sample requests, against a catalog that is made to fit them."""

import json
from functools import partial

import pytest

from tests.support.builders import banner, bids_in
from tests.support.checker import Checker
from tests.support.generated_catalog import (
    DOMAINS,
    PNG,
    SCRIPT,
    advertisers,
    audio,
    catalog_of,
    image,
    native,
    video,
)
from tests.support.processes import eventually

MALFORMED = {"rtbkit-openrtb1": "imp[0].id is missing"}
"""It has the layout of OpenRTB Mobile 1.0."""

NO_BID = {
    # The video lists no mimes, so nothing is known to play.
    "fyber-video-eur": "mime",
    # The pod is 1 second long, and an ad must have 5 or more.
    "pbs-smaato-video-rqddurs": "pod_duration",
    # The player takes only VAST 1.0, which the bidder does not write.
    "rtbkit-video-booleans": "protocol",
    # The native request is placeholder text.
    "spec25-native": "unreadable",
}
"""Each has the reason `no_creative_fits`. The values are the checker's name for the cause."""

BIDS = {
    "bidswitch-video": ["video"],
    "bsm-video-multi-imp-deals": ["video deal", "video deal", "video"],
    "c1x-deal-wadomain": ["banner deal"],
    "c1x-multi-imp": ["banner"] * 3,
    "nexage-banner-video": ["video"],
    "nexage-native-inline": ["native"],
    "nexage-native-video-inline": ["native"],
    "nexage-preferred-deal": ["banner", "banner deal"],
    "openx-private-deal": ["banner deal"],
    "pbs-alkimi-audio": ["audio"],
    "pbs-fwssp-dynamic-pod": ["video"] * 4,  # One for each advertiser.
    "pbs-grid-multiformat-native-object": ["native"],
    "pbs-improvedigital-audio": ["audio"],
    "pbs-ix-structured-pod": ["video"] * 2,
    "pbs-smaato-native-all-assets": ["native"],
    "pbs-smartadserver-native-app": ["native"],
    "pbs-smartadserver-native-audio": ["native"],
    "pbs-thetradedesk-video-cattax": ["video"],
    "rtbkit-video-deals": ["video", "video deal"],
    "spec26-deals": ["banner deal"],
    "spec26-dooh-banner": ["banner", "banner deal"],
    "spec26-dooh-video": ["video deal"],
    "spec26-video": ["video"],
}
"""Any other sample gets one open bid for a banner."""

CPMS = {"banner": 10, "video": 11, "audio": 12, "native": 13}


def _objects(value):
    if isinstance(value, dict):
        yield value
    for inner in value.values() if isinstance(value, dict) else value:
        if isinstance(inner, dict | list):
            yield from _objects(inner)


def _seat_for(request):
    return next((part["wseat"][0] for part in _objects(request) if part.get("wseat")), None)


def _natives():
    names = ("rating", "likes", "downloads", "price", "sale_price", "address")
    full = {"call_to_action": "Shop", "data": dict.fromkeys(names, "4")}
    return [
        native(icon=image(64, 64)),
        native(icon=image(100, 100)),
        native(icon=image(50, 50), image=image(150, 50), **full),
    ]


def fitting_catalog(requests):
    parts = list(_objects([request["imp"] for request in requests.values()]))
    sizes = {(p["w"], p["h"]) for p in parts if p.get("w") and p.get("h")}
    deals = {deal["id"] for part in parts for deal in part.get("deals", [])}
    (invited,) = {domain for part in parts for domain in part.get("wadomain", [])}
    markups = (PNG, PNG.replace(".png", ".jpg"), SCRIPT)
    creatives = [
        *(banner(w=w, h=h, markup=m, advertiser_id=4) for w, h in sorted(sizes) for m in markups),
        *(video(duration=seconds, advertiser_id=a) for seconds in (20, 30) for a in DOMAINS),
        video(mime="video/x-wmv"),
        audio(),
        *_natives(),
    ]
    creatives = [creative | {"id": at} for at, creative in enumerate(creatives)]
    seats = {name: _seat_for(request) for name, request in requests.items()}
    catalog = catalog_of(
        creatives,
        sorted(deals),
        advertisers=advertisers(DOMAINS | {4: invited}),
        exchanges=[{"id": name} | ({"seat": seat} if seat else {}) for name, seat in seats.items()],
    )
    for item in catalog["line_items"]:
        item["revenue"]["value"] = CPMS[creatives[item["creatives"][0]]["type"]]
    return catalog


@pytest.fixture(scope="module")
def requests(samples):
    return {path.stem: json.loads(path.read_bytes()) for path in samples}


def _outcome(reply, request, checker):
    if reply.status_code == 400:
        return reply.json()["error"]
    if reply.status_code == 204:
        return reply.headers["x-no-bid-reason"]
    assert reply.status_code == 200
    media = list(CPMS)
    return checker.faults(request, reply.json()) or sorted(
        media[bid["mtype"] - 1] + " deal" * ("dealid" in bid) for bid in bids_in(reply.json())
    )


def test_each_sample_gets_valid_bids_or_its_stated_refusal(serve, samples, requests):
    catalog = fitting_catalog(requests)
    server = serve(catalog)

    def outcome_in_time(path):
        """Their `tmax` goes down to 45 ms, and the machine may stall for longer."""
        reply = server.post(path.read_bytes(), f"/bid/{path.stem}")
        outcome = _outcome(reply, requests[path.stem], Checker(catalog, path.stem))
        return outcome != "too_late" and outcome

    outcomes = {path.stem: eventually(partial(outcome_in_time, path)) for path in samples}
    expected = {name: ["banner"] for name in requests} | MALFORMED
    expected |= {name: sorted(bids) for name, bids in BIDS.items()}
    assert outcomes == expected | dict.fromkeys(NO_BID, "no_creative_fits")


@pytest.mark.parametrize(("name", "cause"), NO_BID.items())
def test_the_checker_agrees_with_each_no_bid(requests, name, cause):
    catalog, request = fitting_catalog(requests), requests[name]
    checker, (imp,) = Checker(catalog, name), request["imp"]
    creatives = [creative for creative in catalog["creatives"] if creative["type"] in imp]
    assert creatives
    assert all(cause in checker.misfits(request, imp, creative) for creative in creatives)


def test_the_example_catalog_answers_every_sample(serve, samples):
    server = serve(None)
    statuses = {path.stem: server.post(path.read_bytes()).status_code for path in samples}
    assert {name for name, status in statuses.items() if status not in (200, 204)} == {*MALFORMED}
    assert statuses["spec26-banner"] == 200
    assert server.metric("no_bids_total", reason="internal_error") == 0
    assert server.metric("requests_total", outcome="malformed") == len(MALFORMED)
