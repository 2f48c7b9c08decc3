"""Seeded plain traffic, and the countries, domains and segments that every workload shares.

Plain traffic is 10,000 requests of about 1.5 KB, sent over and over, so it shows the best case.
Locust's image imports this, so it needs only the standard library.
"""

import random
import uuid
from typing import Any

Json = dict[str, Any]

REQUESTS = 10_000
TMAX_MS = 120
COUNTRIES = ("USA", "CAN", "MEX", "BRA", "ARG", "AUS", "NZL", "JPN", "KOR", "IND")
DEVICE_TYPES = {2: "pc & other devices", 4: "phone", 5: "tablet"}
DOMAINS = tuple(f"site-{n}.example" for n in range(500))
SEGMENTS = range(1, 101)
SIZES = ((300, 250), (728, 90), (320, 50))
LANGUAGES = ("en", "es", "pt", "ja", "ko", "fr")
PUBLISHERS = tuple(f"pub-{n}" for n in range(50))
ADVERTISERS = 100

_SELLERS = [{"asi": f"{name}.example", "sid": "48213", "hp": 1} for name in ("wrapper", "exchange")]
_SUPPLY_CHAIN = {"complete": 1, "ver": "1.0", "nodes": _SELLERS}
_WEBKIT = "AppleWebKit/537.36 (KHTML, like Gecko)"
_AGENTS = (
    ("Windows", "10", f"(Windows NT 10.0; Win64; x64) {_WEBKIT} Chrome/{{}}.0.0.0 Safari/537.36"),
    ("Android", "14", f"(Linux; Android 14; K) {_WEBKIT} Chrome/{{}}.0.0.0 Mobile Safari/537.36"),
    ("iOS", "17.5", f"(iPhone; CPU iPhone OS 17_5 like Mac OS X) {_WEBKIT} Mobile Safari/{{}}.1"),
    ("macOS", "14.5", "(Macintosh; Intel Mac OS X 14.5; rv:128.0) Gecko/20100101 Firefox/{}.0"),
)


def _uuid(rng: random.Random) -> str:
    return str(uuid.UUID(int=rng.getrandbits(128)))


def _impression(rng: random.Random) -> Json:
    w, h = rng.choice(SIZES)
    banner = {"w": w, "h": h, "format": [{"w": w, "h": h}], "pos": rng.choice((0, 1, 3))}
    return {
        "id": "1",
        "banner": banner | {"battr": [1, 3, 8, 9], "api": [3, 5], "topframe": 1},
        "tagid": f"slot-{rng.randrange(2000)}",
        "bidfloor": round(rng.uniform(0.05, 0.5), 2),
        "bidfloorcur": "USD",
        "secure": 1,
        "metric": [{"type": "viewability", "value": round(rng.uniform(0.3, 0.9), 2)}],
    }


def _site(rng: random.Random) -> Json:
    number = rng.randrange(len(DOMAINS))
    return {
        "id": f"site-{number}",
        "domain": DOMAINS[number],
        "cat": [f"IAB{1 + number % 23}"],
        "page": f"https://{DOMAINS[number]}/articles/{_uuid(rng)}?from=front",
        "ref": "https://search.example/",
        "publisher": {"id": PUBLISHERS[number % len(PUBLISHERS)], "name": "Example Media"},
    }


def _device(rng: random.Random) -> Json:
    system, version, agent = rng.choice(_AGENTS)
    return {
        "ua": "Mozilla/5.0 " + agent.format(rng.randrange(110, 135)),
        "ip": f"198.18.{rng.randrange(256)}.{rng.randrange(256)}",
        "geo": {
            "country": rng.choice(COUNTRIES),
            "region": f"R{rng.randrange(20)}",
            "city": f"City {rng.randrange(200)}",
            "zip": f"{rng.randrange(100_000):05}",
            "lat": round(rng.uniform(-50, 50), 2),
            "lon": round(rng.uniform(-150, 150), 2),
        },
        "devicetype": rng.choice(list(DEVICE_TYPES)),
        "os": system,
        "osv": version,
        "language": rng.choice(LANGUAGES),
        "connectiontype": 2,
        "js": 1,
        "dnt": 0,
    }


def bid_request(rng: random.Random) -> Json:
    segments = [{"id": str(n), "value": str(rng.randint(1, 9))} for n in rng.sample(SEGMENTS, 6)]
    return {
        "id": _uuid(rng),
        "imp": [_impression(rng)],
        "site": _site(rng),
        "device": _device(rng),
        "user": {
            "id": _uuid(rng),
            "buyeruid": _uuid(rng),
            "data": [{"id": "dmp", "segment": segments}],
        },
        "at": rng.choice((1, 2)),
        "tmax": TMAX_MS,
        "cur": ["USD"],
        "bcat": ["IAB25", "IAB26", f"IAB7-{rng.randrange(1, 45)}"],
        "badv": ["blocked.example", f"brand-{rng.randrange(ADVERTISERS)}.example"],
        "source": {"fd": 1, "tid": _uuid(rng), "ext": {"schain": _SUPPLY_CHAIN}},
        "regs": {"coppa": 0, "ext": {"gdpr": 0, "us_privacy": "1YNN"}},
    }


def requests(seed: int = 1) -> list[Json]:
    rng = random.Random(seed)
    return [bid_request(rng) for _ in range(REQUESTS)]
