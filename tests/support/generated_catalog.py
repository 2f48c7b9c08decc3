"""Creatives of every medium, and a catalog with a line item for each of them."""

from tests.support.builders import banner, line_item

PNG = '<a href="${CLICK_URL}"><img src="https://cdn.example/a.png"></a>'
SCRIPT = '<script src="https://cdn.example/a.js" data-click="${CLICK_URL}"></script>'
FRAME = '<iframe src="https://cdn.example/ad?click=${CLICK_URL_ENC}"></iframe>'
TEXT = '<a href="${CLICK_URL}">Light shoes</a>'
SIGNALS = "g=${GDPR}&c=${GDPR_CONSENT_1}&p=${GPP_STRING_1}&s=${GPP_SID}&u=${US_PRIVACY}"
TRACKERS = {"impression": f"https://ads.example/seen?{SIGNALS}"}
CLIP = {"w": 640, "h": 360, "duration": 15, "mime": "video/mp4"}
CLIP |= {"media_url": "https://cdn.example/a.mp4?x=1&y=2"}
RATES = {"EUR": 1.08, "GBP": 1.27, "JPY": 0.0067}
DOMAINS = {1: "shoes.example", 2: "travel.example", 3: "shop.bank.example", 4: "games.example"}
DEALS = ("d1", "d2", "d#3 <&>")
SEAT = "seat-1"
CPM = 10


def _creative(defaults, changes):
    merged = {"advertiser_id": 1, "click_url": "https://shoes.example/"} | defaults | changes
    return {key: value for key, value in merged.items() if value is not None}


def video(id=100, **changes):  # noqa: A002
    return _creative({"id": id, "type": "video"} | CLIP, changes)


def audio(id=100, **changes):  # noqa: A002
    media = {"mime": "audio/mpeg", "media_url": "https://cdn.example/a.mp3"}
    return _creative({"id": id, "type": "audio", "duration": 15} | media, changes)


def image(w, h, url="https://cdn.example/a.png"):
    return {"url": url, "w": w, "h": h}


def native(id=100, **changes):  # noqa: A002
    texts = {"title": "Light shoes", "description": "For long walks.", "sponsor": "Shoes & Co"}
    images = {"image": image(1200, 627, "https://cdn.example/a.jpg"), "icon": image(80, 80)}
    return _creative({"id": id, "type": "native"} | texts | images, changes)


BUILDERS = {"banner": banner, "video": video, "audio": audio, "native": native}


def advertisers(domains=DOMAINS):
    listed = [{"id": number, "domain": domain} for number, domain in domains.items()]
    listed[1]["dsa"] = {"behalf": "Travel", "paid": "Travel Ltd"}
    return listed


def catalog_of(creatives, deals=(), cpm=CPM, **sections):
    """Each creative has a line item for the open auction, and one for the deals if any."""
    items = []
    for creative in creatives:
        own = {"advertiser_id": creative["advertiser_id"], "creatives": [creative["id"]]}
        items.append(line_item(creative["id"], cpm, **own))
        if deals:
            targeting = {"deal_id": {"include": list(deals)}}
            items.append(line_item(creative["id"] + 10_000, cpm, **own, targeting=targeting))
    return {
        "exchange_rates": RATES,
        "advertisers": advertisers(),
        "insertion_orders": [{"id": 0, "advertiser_id": 1}],  # Its bids have longer tokens.
        "creatives": creatives,
        "line_items": [
            item | {"insertion_order_id": 0} if item["advertiser_id"] == 1 else item
            for item in items
        ],
    } | sections


def _wrapped(version):
    return {"media_url": None, "vast_url": "https://ads.example/v?a=1&b=2", "vast_version": version}


def varied_catalog():
    """Every medium, with the labels that restrictions act on dealt out among the creatives."""
    creatives = [
        *(banner(markup=markup) for markup in (PNG, SCRIPT, FRAME, TEXT)),
        banner(markup=PNG.replace("https:", "http:")),
        *(banner(w=w, h=h, markup=PNG) for w, h in ((728, 90), (320, 50), (600, 500), (300, 600))),
        *(video(duration=seconds) for seconds in (6, 15, 15, 30, 60)),
        video(mime="video/webm", bitrate=2000),
        video(media_url="http://cdn.example/a.mp4"),
        *(video(**_wrapped(version)) for version in ("2.0", "4.1")),
        *(audio(duration=seconds, bitrate=128) for seconds in (15, 30)),
        audio(**_wrapped("3.0")),
        native(),
        native(title='A "longer" title <for> wide slots', icon=None, call_to_action="Shop"),
        native(image=image(600, 600), data={"rating": "4.5", "price": "€9"}),
        native(video=CLIP),
        banner(markup=FRAME.replace("?", f"?{SIGNALS}&"), trackers=TRACKERS),
        video(trackers=TRACKERS | {"start": TRACKERS["impression"]}),
        native(trackers=TRACKERS),
    ]
    labels = [
        {"language": "en", "categories": ["IAB7-39"], "categories_by_taxonomy": {6: ["485"]}},
        {"language": "de", "categories": ["IAB17"], "attributes": [1], "renders_dsa": True},
        {"language": "xx", "categories": ["IAB7-1", "IAB20"], "bundle": "com.example.game"},
        {"language": "en", "categories": ["483"], "category_taxonomy": 6, "apis": [7]},
        {},
    ]
    creatives = [
        creative | labels[at % len(labels)] | {"id": 100 + at, "advertiser_id": 1 + at % 4}
        for at, creative in enumerate(creatives)
    ]
    trees = {6: {"483": [], "484": ["483"], "485": ["484"]}}
    exchanges = [{"id": "default", "seat": SEAT}]
    return catalog_of(creatives, DEALS, exchanges=exchanges, taxonomy_files=trees)
