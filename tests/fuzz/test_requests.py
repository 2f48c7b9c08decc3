"""Mutated requests and consent strings get a valid bid, no bid or a refusal."""

import gzip
import json
import zlib

from app.catalog.load.loader import example_catalog
from tests.app.openrtb.privacy.encoder import canadian_section, gpp_string, tc_string
from tests.fuzz.mutations import mutated_bytes, mutated_document, mutated_text
from tests.support.builders import as_bytes, bids_in, catalog, line_item, request
from tests.support.checker import Checker
from tests.support.generated_catalog import varied_catalog
from tests.support.generated_requests import RequestMaker

TCF = "CQKjTcAQKjTcAAKABBENBQFoAPIAAEIAAAYgF5wAoAFAAYAvMAAAAIgACAAs"
SIGNALS = [
    ("consent", TCF),
    ("consent", "COzTVhaOzTVhaGvAAAENAiCIAP_AAH_AAAAAAEEUACCKAAA"),
    ("gpp", f"DBACNY~{TCF}~1YNN"),
    ("gpp", "DBABLA~CVVqAAAAAABA.QA"),
    ("consent", tc_string()),
    ("gpp", gpp_string({5: canadian_section(as_ranges=True), 25: "ZBAA.AhWg.VVU"})),
    ("us_privacy", "1YNN"),
    ("us_privacy", "1NYY"),
]
CONTEXT = {
    "site": {"id": "s", "page": "https://news.example/a", "content": {"len": 60, "genre": "news"}},
    "device": {
        "ua": "Mozilla/5.0 (iPhone) Safari",
        "sua": {"browsers": [{"brand": "Chrome", "version": ["1"]}], "platform": {"brand": "iOS"}},
        "geo": {"country": "USA", "region": "NY", "metro": "501", "zip": "1", "utcoffset": -300},
        "ip": "192.0.2.1",
        "devicetype": 1,
        "osv": "17.1",
        "language": "en",
        "ifa": "a-1",
    },
    "user": {"id": "u", "yob": 1990, "data": [{"segment": [{"id": "41", "value": "2"}]}]},
    "regs": {"gdpr": 0, "coppa": 0, "gpp": "DBABLA~CVVqAAAAAABA", "gpp_sid": [7]},
}
READS_THE_CONTEXT = """\
if every country = "CA", region = "CA:ON", dma = 1, domain = "a.example", user_age < 20:
    1
elif every browser = "Firefox", language = "de", device_type = "tablet", user_hour = 3:
    1
elif any segment[41].value > 5, advertiser.day_frequency > 3, size = "1x1":
    1
else:
    1
"""


def _catalog():
    document = varied_catalog() | {"custom_models": [{"id": 1, "bonsai": READS_THE_CONTEXT}]}
    for item in document["line_items"][::3]:
        item["models"] = {"bid_modifier": 1}
    return document


def _bodies(fuzz, count):
    random, maker = fuzz.random, RequestMaker(fuzz.random.random())
    for _ in fuzz.rounds(count):
        sent = maker.request() | (CONTEXT if random.random() < 0.3 else {})
        for native in (imp["native"] for imp in sent["imp"] if "native" in imp):
            if random.random() < 0.5:
                native["request"] = json.loads(native["request"])
        kind = random.random()
        if kind < 0.7:
            yield as_bytes(mutated_document(random, sent))
        else:
            body = as_bytes(sent)
            yield mutated_bytes(random, body if kind < 0.97 else gzip.compress(body, mtime=0))


def _read(body):
    if body.startswith(b"\x1f\x8b"):
        body = zlib.decompressobj(wbits=31).decompress(body)
    return json.loads(body.decode("utf-8-sig", "replace"), strict=False)


def test_requests(rig, fuzz):
    worker, checker = rig(_catalog()), Checker(_catalog())
    for body in _bodies(fuzz, 55_000):
        outcome, response = worker.reply(body)
        assert outcome != "internal_error", body
        if outcome == "bid":
            assert checker.faults(_read(body), json.loads(response)) == [], body
        fuzz.outcomes[outcome if outcome in ("bid", "malformed") else "no bid"] += 1
    assert fuzz.outcomes.keys() == {"bid", "no bid", "malformed"}


def test_requests_over_http(serve, fuzz):
    server, checker = serve(_catalog()), Checker(_catalog())
    for body in _bodies(fuzz, 5_000):
        reply = server.post(body)
        if reply.status_code == 200:
            assert checker.faults(_read(body), reply.json()) == [], body
        elif reply.status_code == 400:
            assert reply.json()["error"], body
        fuzz.outcomes[reply.status_code] += 1
    assert fuzz.outcomes.keys() == {200, 204, 400}
    assert server.metric("no_bids_total", reason="internal_error") == 0
    assert "Traceback" not in server.log


def test_requests_on_the_example_catalog(rig, fuzz):
    worker = rig(example_catalog())
    for at, body in enumerate(_bodies(fuzz, 5_000)):
        worker.wait(1 if at % 50 == 0 else 0)
        fuzz.outcomes[worker.reply(body).outcome] += 1
    assert "bid" in fuzz.outcomes
    assert "internal_error" not in fuzz.outcomes


def test_consent_strings(rig, fuzz):
    """Whatever a string says, contextual bidding goes on."""
    by_segment = line_item(8, cpm=3, targeting={"segment": {"include": [41]}})
    document = catalog(
        line_item(), by_segment, privacy={"tcf_vendor_id": 755, "tcf_canada_vendor_id": 755}
    )
    worker, checker = rig(document), Checker(document)
    for _ in fuzz.rounds(15_000):
        name, text = fuzz.random.choice(SIGNALS)
        signal = {name: mutated_text(fuzz.random, text)}
        signal = fuzz.random.choice([signal, {"ext": signal}])
        if name == "consent":
            sent = request(user=CONTEXT["user"] | signal, regs={"gdpr": 1})
        else:
            sections = fuzz.random.choice([[], [2], [2, 6], [7], [-1], [99]])
            sent = request(user=CONTEXT["user"], regs=signal | {"gpp_sid": sections})
        response = json.loads(worker.answer(sent).body)
        assert checker.faults(sent, response) == [], sent
        fuzz.outcomes["tracked" if bids_in(response)[0]["cid"] == "8" else "contextual"] += 1
    assert fuzz.outcomes.keys() == {"tracked", "contextual"}
