"""The catalog and the traffic that the pages are tested on."""

import re
import time
from contextlib import closing

from app.forecasting import store
from app.forecasting.schemas import LineItemForecast
from app.ledger.connect import open_ledger
from tests.support.builders import banner, catalog, line_item, request
from tests.support.processes import eventually
from tests.support.server import ADMIN_TOKEN

READ_TOKEN = "read+token/="
MARKUP = """<img src=x onerror="alert(1)"></a><script>alert(2)</script> &amp; 'co'"""
NEAR_NOON = f"Etc/GMT{time.gmtime().tm_hour - 12:+d}"
"""So that no day ends during the tests."""
LONG_NAME = "Unbroken" * 12
AMERICAN = request(device={"geo": {"country": "USA"}}, user={"id": "u1"})
CLICKS = 'if country = "US":\n\tleaf_name: "home"\n\tvalue: 0.05\nelse:\n\tvalue: 0.01\n'

CATALOG = catalog(
    line_item(
        1,
        name="Trail shoes",
        goal={"type": "cpc", "value": 2},
        revenue={"type": "cost_plus"},
        models={"click_imp": 10},
        cadence=False,
        budget={"daily": 100},
        pacing={"strategy": "fixed", "multiplier": 0.5},
        targeting={"country": {"include": ["US"]}},
    ),
    line_item(2, name="Tokyo", budget={"daily": 0.04}, targeting={"country": {"include": ["JP"]}}),
    line_item(3, name=MARKUP, cpm=1, advertiser_id=2, creatives=[200]),
    line_item(4, name=LONG_NAME, paused=True),
    advertisers=[
        {"id": 1, "name": "Shoes", "domain": "shoes.example", "timezone": NEAR_NOON},
        {"id": 2, "name": MARKUP, "domain": "other.example", "timezone": NEAR_NOON},
    ],
    creatives=[banner(), banner(200, advertiser_id=2)],
    custom_models=[
        {
            "id": 10,
            "bonsai": CLICKS,
        }
    ],
)


def call(server, path, method="GET", **options):
    headers = {"authorization": f"Bearer {ADMIN_TOKEN}"}
    response = server.http.request(method, f"/api/v1{path}", headers=headers, **options)
    return response.raise_for_status().json()


def send_traffic(server):
    """Of 20 requests, line item 1 bids on 10 and wins 4 at 50 each thousand; 3 wins one."""
    eventually(lambda: call(server, "/overview")["times"])
    bids = [server.bid(AMERICAN) for _ in range(10)]
    others = [server.bid(request()) for _ in range(5)]
    for bid in (*bids[:4], others[0]):
        server.notify(bid["burl"], bid["price"])
    server.http.get(re.search(r'href="(.*?)"', bids[0]["adm"])[1])
    for _ in range(5):
        server.post(request({"bidfloor": 500}))
    eventually(lambda: call(server, "/overview")["requests"] == 20)
    eventually(lambda: call(server, "/line-items/1/funnel")["requests"] == 20)
    eventually(lambda: call(server, "/line-items/1/delivery/today")["standing"]["events"])


def store_forecast(server, line_item_id):
    def point(control):
        figures = {
            "impressions": 8000 * control,
            "spend": 160 * control**2,
            "events": 100 * control,
        }
        figures["cost_per_event"] = 1.6 * control
        intervals = {name: (0.8 * value, 1.2 * value) for name, value in figures.items()}
        return figures | {
            "control": control,
            "plant_gain": 1,
            "limit": "budget",
            "intervals": intervals,
        }

    curve = [point(n / 10) for n in range(1, 16)]
    forecast = {
        "summary": [f"{MARKUP} will spend its budget."],
        "notes": ["It rests on one day."],
        "line_item_id": line_item_id,
        "name": MARKUP,
        "currency": "USD",
        "method": "joint",
        "start": "2027-01-04T00:00:00Z",
        "event": "click",
        "goal": 2,
        "budget": 40,
        "max_multiplier": 1,
        "rows": 1,
        "rows_needed": 1,
        "available_impressions": 1,
        "imputed_share": 0,
        "event_calibration": 1,
        "expected": point(0.5),
        "largest_budget": point(1.25),
        "curve": curve,
        "curve_intervals": [each["intervals"] for each in curve],
    }
    public = LineItemForecast(line_item_id=line_item_id, forecast=forecast)
    with closing(open_ledger(None, server.data_dir)) as ledger:
        store.write_forecast(ledger, store.StoredForecast(public=public))
