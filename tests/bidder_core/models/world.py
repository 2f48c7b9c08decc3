"""Random requests, and the value of each feature in them, worked out without the product."""

import ipaddress
from datetime import UTC, datetime, timedelta

from app.engine.segments.csv_import import read_memberships
from tests.support.builders import banner, catalog, line_item, request

_COUNTRIES = {"USA": "US", "CAN": "CA", "DEU": "DE", "JPN": "JP"}
_SYSTEMS = {"Android": "android", "iOS": "apple ios", "Linux": "linux"}
_BROWSERS = {
    "Mozilla/5.0 AppleWebKit/537.36 Chrome/120.0 Safari/537.36": "chrome",
    "Mozilla/5.0 AppleWebKit/605.1.15 Version/17.0 Safari/605.1.15": "safari",
}
_DEVICES = {2: "pc & other devices", 4: "phone", 5: "tablet"}
_PRIOR_VIEWABILITY = 0.5

CATEGORIES = {
    "country": [*_COUNTRIES.values(), "FR"],
    "region": ["US:OR", "US:NY", "CA:OR", "DE:NY"],
    "postal_code": ["US:97201", "CA:97201", "US:10001", "DE:10001"],
    "domain": ["news.example", "blog.example", "m.news.example", "other.example"],
    "size": ["300x250", "728x90"],
    "position": ["unknown", "above", "below"],
    "supply_type": ["web", "mobile_web", "mobile_app"],
    "device_type": list(_DEVICES.values()),
    "os_family": [*_SYSTEMS.values(), "apple mac"],
    "browser": ["chrome", "safari", "firefox"],
    "language": ["en", "de", "sv", "nl"],
    "user_gender": ["female", "male", "unknown"],
    "publisher": ["11", "12", "Pub-A"],
    "mobile_app_bundle": ["com.example.game", "123456"],
}
NUMBERS = {
    "user_hour": range(24),
    "user_day": range(7),
    "dma": [0, 501, 502, 820],
    "predicted_iab_view_rate": [0, 0.25, 0.5, 0.75, 1],
    "segment[41].value": [1, 3, 20, 300],
    "segment[43].value": [6, 7, 8],
    "segment[43].age": [99, 100, 101],
    "line_item[9000].day_frequency": [0, 2, 3, 4],
    "advertiser[2].lifetime_frequency": [0, 3, 5],
    "line_item[9000].recency": [0, 44, 45, 46],
    "advertiser_week_frequency": [0, 1],
    "cookie_age": [0, 10],
}
SEGMENTS = ["segment[41]", "segment[42]", "segment[43]"]
DEALS = ["5", "77", "gold"]
DOCUMENTED_IDS = {
    "country": {"US": 233},
    "position": {"unknown": 0, "above": 1, "below": 2},
    "supply_type": {"web": 0, "mobile_web": 1, "mobile_app": 2},
    "os_family": {"android": 2, "apple ios": 3, "apple mac": 4, "linux": 8},
    "browser": {"chrome": 8},
    "language": {"en": 1, "de": 6, "nl": 12},
}


def open_world(rig, items, *, learns=False, **sections):
    """A rig in which the user `seen` had three ads 45 minutes ago, and is in segment 43."""
    targeting = {"domain": {"include": ["past.example"]}}
    past = line_item(9000, 10**6, advertiser_id=2, creatives=[200], targeting=targeting)
    document = catalog(*items, past, **sections)
    document["advertisers"].append({"id": 2, "domain": "travel.example"})
    document["creatives"].append(banner(200, advertiser_id=2, w=1, h=1))
    world = rig(document)
    world.bidder.state.learner.is_on = learns
    visit = {"site": {"domain": "past.example"}, "user": {"id": "seen"}}
    for _ in range(3):
        world.win(request({"banner": {"w": 1, "h": 1}}, **visit))
    world.jump(45 * 60 + 30)

    added = datetime.fromtimestamp(world.clock() - 100 * 60 - 30, UTC).isoformat()
    file = world.folder / "segments.csv"
    file.write_text(f"user,segment,value,added\nseen,43,7,{added}\n")
    rows = read_memberships(file, world.bidder.hash_user, world.clock())
    world.bidder.use_segments(world.bidder.segments.merged(*rows))
    return world


def _some(rng, **choices):
    """One choice for each key, and now and then none."""
    return {key: rng.choice(values) for key, values in choices.items() if rng.random() < 0.8}


def random_request(rng):
    geo = _some(
        rng,
        country=["USA", "USA", "CAN", "JPN"],
        region=["OR", "NY"],
        zip=["97201", "10001"],
        metro=["501", "820"],
        utcoffset=[-720, -480, -330, 60, 765, 840],
    )
    device = _some(
        rng,
        devicetype=list(_DEVICES),
        os=list(_SYSTEMS),
        ua=list(_BROWSERS),
        language=["en", "de", "sv"],
        ip=["10.0.0.1", "10.0.1.255", "10.0.2.0", "192.0.2.7"],
    )
    segments = [{"id": "41", "value": rng.choice(["1", "3", "20", "300"])}, {"id": "42"}]
    user = _some(rng, id=["seen", "fresh"], gender=["F", "M"])
    user["data"] = [{"id": "shop", "segment": rng.sample(segments, rng.randint(0, 2))}]
    imp = _some(
        rng,
        metric=[[{"type": "viewability", "value": rate}] for rate in (0, 0.25, 0.6, 1)],
        pmp=[{"deals": [{"id": deal} for deal in rng.sample(DEALS, rng.randint(0, 2))]}],
    )
    imp["banner"] = {"w": 300, "h": 250, **_some(rng, pos=[0, 1, 3])}
    body = request(imp, device=device | {"geo": geo}, user=user)
    place = _some(rng, publisher=[{"id": name} for name in CATEGORIES["publisher"]])
    if rng.random() < 0.2:
        del body["site"]
        return body | {"app": place | _some(rng, bundle=CATEGORIES["mobile_app_bundle"])}
    domains = ["news.example", "WWW.News.example", "m.news.example", "blog.example"]
    return body | {"site": place | {"id": "s"} | _some(rng, domain=domains)}


def _supply_type(body):
    if "app" in body:
        return "mobile_app"
    return "mobile_web" if body["device"].get("devicetype") in (4, 5) else "web"


def features_of(body, now, imp_index=0):
    """Each feature by its name in Bonsai. None is a missing value."""
    imp, device, user = body["imp"][imp_index], body["device"], body["user"]
    geo, place = device["geo"], body.get("site") or body.get("app") or {}
    country = _COUNTRIES.get(geo.get("country"))
    local = datetime.fromtimestamp(now, UTC) + timedelta(minutes=geo.get("utcoffset", 0))
    segments = {segment["id"]: segment for segment in user["data"][0]["segment"]}
    is_seen = user.get("id") == "seen"
    view_metric = imp["metric"][0]["value"] if "metric" in imp else None
    return {
        "country": country,
        "region": f"{country}:{geo['region']}" if country and "region" in geo else None,
        "postal_code": f"{country}:{geo['zip']}" if country and "zip" in geo else None,
        "dma": int(geo["metro"]) if "metro" in geo else None,
        "domain": place.get("domain", "").lower().removeprefix("www.") or None,
        "size": "{w}x{h}".format_map(imp["banner"]),
        "position": {1: "above", 3: "below"}.get(imp["banner"].get("pos"), "unknown"),
        "supply_type": _supply_type(body),
        "device_type": _DEVICES.get(device.get("devicetype")),
        "os_family": _SYSTEMS.get(device.get("os")),
        "browser": _BROWSERS.get(device.get("ua")),
        "language": device.get("language"),
        "user_gender": {"F": "female", "M": "male"}.get(user.get("gender"), "unknown"),
        "publisher": place.get("publisher", {}).get("id"),
        "mobile_app_bundle": place.get("bundle"),
        "ip_address": ipaddress.ip_address(device["ip"]) if "ip" in device else None,
        "deal_id": {deal["id"] for deal in imp.get("pmp", {}).get("deals", ())} or None,
        "user_hour": local.hour,
        "user_day": local.isoweekday() % 7,
        "view_metric": view_metric,
        "predicted_iab_view_rate": _PRIOR_VIEWABILITY if view_metric is None else view_metric,
        "segment[41]": "41" in segments or None,
        "segment[42]": "42" in segments or None,
        "segment[43]": is_seen or None,
        "segment[41].value": int(segments["41"]["value"]) if "41" in segments else None,
        "segment[43].value": 7 if is_seen else None,
        "segment[43].age": 100 if is_seen else None,
        "line_item[9000].day_frequency": 3 if is_seen else 0,
        "advertiser[2].lifetime_frequency": 3 if is_seen else 0,
        "line_item[9000].recency": 45 if is_seen else None,
        "advertiser_week_frequency": 0,
        "cookie_age": None,
        "advertiser_id": 1,
        "creative": 100,
        "media_type": "banner",
    }


def valued_item(model_id):
    """A line item that has the id of its expected_value model."""
    models = {"expected_value": model_id}
    return line_item(model_id, goal={"type": "custom"}, revenue={}, models=models)


def explained(world, body, imp_index=0):
    """What the kernel worked out for each line item, by id."""
    return {
        item["id"]: item for item in world.explain(body)["impressions"][imp_index]["line_items"]
    }
