"""The sites, apps, publishers, ad slots, user agents and towns of live traffic, as JSON members.

Each follows from its rank alone, so it is the same in every request that names it.
"""

import json
import random
from functools import cache

from loadtest.traffic import ADVERTISERS, COUNTRIES, DOMAINS, SIZES

SITES, APPS, PUBLISHERS, USER_AGENTS, TOWNS = 200_000, 50_000, 5000, 50_000, 30_000
PLACEMENTS = 6
"""Each site and each app has this many."""
DEALS = 8
"""Each publisher has this many."""

_CATEGORIES = 23
_SUBCATEGORIES = [f"IAB{main}-{sub}" for main in (1, 2, 7, 9, 17, 19, 20) for sub in range(1, 8)]
_WEBKIT = "AppleWebKit/537.36 (KHTML, like Gecko)"
_SYSTEMS = ("Windows", "10"), ("Android", "14"), ("iOS", "17.5"), ("macOS", "14.5")
_NATIVE_ASSETS = (
    {"id": 1, "required": 1, "title": {"len": 90}},
    {"id": 2, "required": 1, "img": {"type": 3, "wmin": 600, "hmin": 314}},
    {"id": 3, "required": 0, "data": {"type": 1, "len": 40}},
    {"id": 4, "required": 0, "data": {"type": 2, "len": 140}},
)


def _members(**members: object) -> str:
    """Return the members as compact JSON, without the braces around them."""
    return json.dumps(members, separators=(",", ":"))[1:-1]


def deal_id(publisher: int, number: int) -> str:
    return f"deal-{publisher}-{number}"


def bundle(rank: int) -> str:
    return f"com.example.app{rank}"


def _category_and_publisher(rank: int) -> str:
    return (
        f'"cat":["IAB{1 + rank % _CATEGORIES}"],'
        f'"publisher":{{"id":"pub-{rank % PUBLISHERS}","name":"Example Media"}}'
    )


def site(rank: int, article: str, *, is_targeted: bool) -> str:
    """Return the `site` member. A targeted host is a subdomain of one that the catalog lists.

    The most common sites are the listed domains themselves, which the catalog's models test.
    """
    subdomain, parent = divmod(rank, len(DOMAINS))
    domain = DOMAINS[parent] if is_targeted else f"other-{parent}.example"
    host = f"news{subdomain}.{domain}" if subdomain else f"www.{domain}"
    return (
        f'"site":{{"id":"site-{rank}","domain":"{host}","ref":"https://search.example/",'
        f'"page":"https://{host}/articles/{article}?from=front",{_category_and_publisher(rank)}}}'
    )


def app(rank: int, *, is_tv: bool) -> str:
    """Return the `app` member. A TV app also describes its programme."""
    content = ""
    if is_tv:
        content = (
            f',"content":{{"genre":"Genre {rank % 30}","contentrating":"TV-PG",'
            f'"len":{600 * (1 + rank % 6)},"livestream":{rank % 2}}}'
        )
    return (
        f'"app":{{"id":"app-{rank}","name":"App {rank}","bundle":"{bundle(rank)}",'
        f'"storeurl":"https://store.example/{bundle(rank)}",{_category_and_publisher(rank)}'
        f"{content}}}"
    )


@cache
def block_lists(publisher: int) -> str:
    """Return the publisher's `bcat` and `badv`. They block one of the catalog's advertisers."""
    rng = random.Random(publisher)
    others = [f"blocked-{rng.randrange(10_000)}.example" for _ in range(rng.randint(1, 8))]
    return _members(
        bcat=["IAB25", "IAB26", *rng.sample(_SUBCATEGORIES, rng.randint(1, 12))],
        badv=[*others, f"brand-{rng.randrange(ADVERTISERS)}.example"],
    )


def ad_slot(medium: str, placement: int) -> str:
    """Return the placement's `banner`, `video`, `native` or `audio` member."""
    return _ad_slot(medium, placement % len(SIZES), placement // len(SIZES) % 3)


@cache
def _ad_slot(medium: str, shape: int, position: int) -> str:
    (w, h), pos = SIZES[shape], (0, 1, 3)[position]
    if medium == "banner":
        sizes = {"w": w, "h": h, "format": [{"w": w, "h": h}]}
        return _members(
            banner=sizes | {"pos": pos, "battr": [1, 3, 8, 9], "api": [3, 5], "topframe": 1}
        )
    if medium == "native":
        trackers = [{"event": event, "methods": [1]} for event in (1, 2)]
        layout = {"ver": "1.2", "plcmttype": 1 + position, "eventtrackers": trackers}
        request = _members(**layout, assets=_NATIVE_ASSETS[: 2 + shape])
        return _members(native={"ver": "1.2", "request": f"{{{request}}}"})
    stream = {"minduration": 5, "maxduration": (15, 30, 60)[shape], "protocols": [2, 3, 5, 6, 7, 8]}
    if medium == "audio":
        return _members(audio=stream | {"mimes": ["audio/mpeg", "audio/aac"], "startdelay": 0})
    player = {"w": 640 * (1 + shape), "h": 360 * (1 + shape), "pos": pos, "linearity": 1}
    return _members(video=stream | player | {"mimes": ["video/mp4", "video/webm"], "plcmt": 1})


def _browser_version(rank: int) -> tuple[int, int]:
    """Return a major version and a build, which together differ for each agent of one system."""
    build, major = divmod(rank // len(_SYSTEMS), 25)
    return 110 + major, build


@cache
def user_agent(rank: int) -> str:
    """Return the `ua`, `os` and `osv` members."""
    (system, version), (major, build) = _SYSTEMS[rank % len(_SYSTEMS)], _browser_version(rank)
    chrome = f"{_WEBKIT} Chrome/{major}.0.{6000 + build}.0"
    details = {
        "Windows": f"(Windows NT 10.0; Win64; x64) {chrome} Safari/537.36",
        "Android": f"(Linux; Android 14; SM-A{100 + build}F) {chrome} Mobile Safari/537.36",
        "iOS": f"(iPhone; CPU iPhone OS 17_5 like Mac OS X) {_WEBKIT} Version/17.5"
        f" Mobile/15E{build} Safari/{major}.1",
        "macOS": f"(Macintosh; Intel Mac OS X 14.5; rv:{major}.0) Gecko/20100101"
        f" Firefox/{major}.{build}",
    }
    return f'"ua":"Mozilla/5.0 {details[system]}","os":"{system}","osv":"{version}"'


@cache
def structured_user_agent(rank: int) -> str:
    """Return the `sua` member."""
    (system, version), (major, build) = _SYSTEMS[rank % len(_SYSTEMS)], _browser_version(rank)
    numbers = [str(major), "0", str(6000 + build), "0"]
    brands = "Not/A)Brand", "Chromium", "Google Chrome"
    return _members(
        sua={
            "browsers": [{"brand": brand, "version": numbers} for brand in brands],
            "platform": {"brand": system, "version": version.split(".")},
            "mobile": int(system in ("Android", "iOS")),
            "source": 2,
        }
    )


@cache
def town(rank: int) -> str:
    """Return the `geo` member."""
    number, country = divmod(rank, len(COUNTRIES))
    return (
        f'"geo":{{"country":"{COUNTRIES[country]}","region":"R{number % 50}",'
        f'"city":"City {rank}","zip":"{10_000 + rank}",'
        f'"lat":{rank * 37 % 10_000 / 100 - 50:.2f},"lon":{rank * 91 % 30_000 / 100 - 150:.2f}}}'
    )
