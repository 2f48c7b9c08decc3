"""Targeting on who, where and when. The clock is at Monday, 12:00 UTC."""

import pytest

from tests.support.builders import catalog, line_item, request

CHROME = "Mozilla/5.0 (Linux; Android 14) AppleWebKit/537.36 Chrome/126.0 Mobile Safari/537.36"
EDGE = "Mozilla/5.0 (Windows NT 10.0) AppleWebKit/537.36 Chrome/126.0 Safari/537.36 Edg/126.0"
FIRE_TV = "Mozilla/5.0 (Linux; Android 9; AFTMM) AppleWebKit/537.36 Chrome/126.0 Safari/537.36"
SAFARI = "Mozilla/5.0 (iPhone; CPU iPhone OS 17_5 like Mac OS X) Version/17.5 Safari/604.1"


def device(**fields):
    return request(device=fields)


def place(country="USA", **geo):
    return device(geo={"country": country, **geo})


def app(**fields):
    return request(site=None, app=fields)


def moved(geo, home):
    return request(device={"geo": geo}, user={"geo": home})


def video(**fields):
    return request({"video": fields})


def site(**fields):
    return request(site=fields)


OSLO = {"lat": 59.91, "lon": 10.75, "km": 5}
CASES = [
    # The feature, a value, the requests that have it, and some that do not.
    ("user_day", "monday", [request(), place("JPN", utcoffset=540)], [place("NZL", utcoffset=780)]),
    ("user_day", 2, [place("NZL", utcoffset=780)], [request()]),
    ("user_hour", 17, [place("IND", utcoffset=330)], [request(), place("IND")]),
    (
        "user_hour",
        7,
        [
            place(utcoffset=-300),
            place(utcoffset=300),
            moved({"utcoffset": -300}, {}),
            moved({"utcoffset": -300}, {"country": "USA"}),
            moved(None, {"utcoffset": -300}),
        ],
        [place(utcoffset=-480), place(utcoffset=9999)],
    ),
    (
        "region",
        "US:OR",
        [
            place(region="OR"),
            place("us", region="or"),
            place(region="US-OR"),
            moved(None, {"country": "USA", "region": "OR"}),
        ],
        [
            place(region="WA"),
            place("IND", region="OR"),
            place(),
            moved({"country": "USA", "region": "WA"}, {"country": "USA", "region": "OR"}),
        ],
    ),
    (
        "city",
        "USA:OR:Portland",
        [place(region="OR", city="PORTLAND ")],
        [place(region="ME", city="Portland"), place(region="OR")],
    ),
    (
        "postal_code",
        "US:97201",
        [place(zip="97201"), place(zip=97201), place(zip="97201-1234")],
        [place(zip="97202"), place("DEU", zip="97201"), place()],
    ),
    ("postal_code", "CA:K1A 0B1", [place("CAN", zip="k1a0b1")], [place("CAN", zip="K1A")]),
    ("mobile_app", "Chess", [app(id="9", name="chess")], [request(site={"name": "Chess"})]),
    ("mobile_app", 9, [app(id="9", name="Chess")], [app(id="10"), request(site={"id": "9"})]),
    ("mobile_app_bundle", "com.example.a", [app(bundle="com.example.a")], [app(), request()]),
    ("mobile_app_bundle", 628677149, [app(bundle="628677149")], [app(bundle="628677140")]),
    (
        "publisher",
        55,
        [request(site={"publisher": {"id": "55"}}), app(publisher={"id": 55})],
        [request(site={"id": "55"}), app(publisher={"id": "555"})],
    ),
    ("placement", "top", [request({"tagid": "top"})], [request({"tagid": "side"}), request()]),
    (
        "os_family",
        "ios",
        [
            device(os="iOS"),
            device(ua=SAFARI),
            device(ua=CHROME, sua={"platform": {"brand": "iOS"}}),
        ],
        [device(os="Android"), device(ua=CHROME), request()],
    ),
    ("os_extended", "Android 14", [device(os="android", osv="14")], [device(os="iOS", osv="14")]),
    (
        "browser",
        "Chrome (all versions)",
        [device(ua=CHROME), device(ua=SAFARI, sua={"browsers": [{"brand": "Google Chrome"}]})],
        [device(ua=EDGE), device(ua=SAFARI), request()],
    ),
    (
        "language",
        "de",
        [device(language="DE"), device(langb="de-CH")],
        [device(language="en"), request()],
    ),
    (
        "device_class",
        "ctv",
        [device(devicetype=3), device(devicetype=7), device(ua="Roku/DVP-9"), device(ua=FIRE_TV)],
        [device(devicetype=2), device(devicetype=6), device(devicetype=4, ua=FIRE_TV), request()],
    ),
    (
        "device_class",
        "ctv",
        [
            device(ua="AppleCoreMedia/1.0 (Apple TV; U; CPU OS 16_1 like Mac OS X; en_us)"),
            device(ua="Mozilla/5.0 (X11; Linux armv7l) Chrome/88.0 Safari/537.36 VIDAA/6.0"),
            device(ua="Dalvik/2.1.0 (Linux; U; Android 12; Google TV Streamer)"),
        ],
        [device(ua="AppleCoreMedia/1.0 (iPhone; U; CPU OS 16_1 like Mac OS X; en_us)")],
    ),
    (
        "device_class",
        "Desktop",
        [device(devicetype=2), device(ua=EDGE), device(devicetype=0, ua=EDGE)],
        [device(devicetype=3), device(devicetype=8), device(ua=EDGE + " Xbox"), device(ua=SAFARI)],
    ),
    (
        "device_class",
        "phone",
        [device(devicetype=4), device(devicetype=1), device(ua=CHROME), device(ua=SAFARI)],
        [device(devicetype=5), device(devicetype=1, ua="iPad"), device(ua="Android 14 Chrome")],
    ),
    (
        "device_class",
        "out_of_home",
        [device(devicetype=8), request(site=None, dooh={"id": "1"})],
        [app()],
    ),
    (
        "content_category",
        "IAB7",
        [
            site(cat=["IAB1", "IAB7"]),
            app(cat=["iab7-3"]),
            site(pagecat=["IAB7"], cat=["IAB1"]),
            site(sectioncat="IAB1,IAB7"),
            app(content={"cat": ["IAB7-39"]}),
        ],
        [site(cat=["IAB17", "IAB1-7"]), site()],
    ),
    (
        "content_category",
        483,
        [
            site(cat=["483"], cattax=6),
            site(cat=[483]),
            site(content={"data": [{"ext": {"segtax": 7}, "segment": [{"id": "483"}]}]}),
            site(cattax=8, content={"cat": ["483"]}),
        ],
        [site(cat=["483"], cattax=8), site(cat=["483"], cattax=500), site(cat=["48"], cattax=6)],
    ),
    (
        "video_placement",
        "instream",
        [video(plcmt=1), video(placement=1), video(plcmt=1, placement=3)],
        [video(plcmt=2, placement=1), video(placement=3), video(), request()],
    ),
    (
        "video_placement",
        "interstitial",
        [video(plcmt=3), video(placement=5)],
        [video(plcmt=5), video(placement=3)],
    ),
    (
        "domain_or_app",
        "chess.example",
        [
            site(domain="www.a.chess.example"),
            app(domain="chess.example"),
            app(bundle="Chess.Example"),
        ],
        [app(bundle="com.chess.example"), site(domain="example"), app()],
    ),
    (
        "domain_or_app",
        "https://play.google.com/store/apps/details?hl=en&id=com.example.Chess",
        [app(bundle="com.example.Chess", domain="chess.example")],
        [site(domain="play.google.com"), app(bundle="com.example.chess.pro")],
    ),
    (
        "domain_or_app",
        "https://apps.apple.com/us/app/chess/id628677149",
        [app(bundle="628677149")],
        [app(bundle="6")],
    ),
    ("domain_or_app", 628677149, [app(bundle="628677149")], [app(bundle="6")]),
    (
        "geo_radius",
        OSLO,
        [
            place(lat=59.91, lon=10.75),
            place(lat=59.954, lon=10.75),
            place(lat="59.91", lon=10.83),
            moved({"lat": 0, "lon": 0}, {"lat": 59.91, "lon": 10.75}),
        ],
        [
            place(lat=59.956, lon=10.75),
            place(lat=10.75, lon=59.91),
            place(lat=59.91),
            request(),
            moved({"lat": 1, "lon": 1}, {"lat": 59.91, "lon": 10.75}),
            device(lmt=1, geo={"lat": 59.91, "lon": 10.75}),
            place("NOR", lat=59.91, lon=10.75),
        ],
    ),
]


@pytest.mark.parametrize(("feature", "value", "having", "lacking"), CASES)
def test_include_and_exclude(rig, feature, value, having, lacking):
    including = line_item(7, targeting={feature: {"include": [value]}})
    excluding = line_item(8, targeting={feature: {"exclude": [value]}})
    worker = rig(catalog(including, excluding))
    for bodies, item, other in ((having, "7", excluding), (lacking, "8", including)):
        worker.reload(catalog(including, excluding))
        assert [worker.bid(body)["cid"] for body in bodies] == [item] * len(bodies)
        worker.reload(catalog(other))
        assert [worker.bids(body) for body in bodies] == [[]] * len(bodies)


def test_without_an_offset_the_hour_is_that_of_the_line_items_zone(rig):
    rule = {"user_hour": {"include": [7]}}
    worker = rig(catalog(line_item(timezone="America/New_York", targeting=rule)))
    assert worker.outcome(request()) == "bid"
    worker.jump(182 * 86_400)  # Summer time.
    assert worker.outcome(request()) == "day_or_hour"
    worker.jump(23 * 3600)
    assert worker.outcome(request()) == "bid"
