"""After an edit that compiles only its own line item, the catalog is as a whole compile gives."""

import pickle
import random

import pytest

from app.catalog import partial_load
from app.catalog_service import catalog_diff, object_api, publisher, version_api
from app.catalog_service.catalog_diff import PatchedCatalog, patches_between
from app.catalog_service.object_api import ObjectAddress
from app.common.text_files import InputError
from app.engine.serving.catalog import prepare_catalog
from bidder_core.jit.decorators import NONE
from tests.app.catalog_service.test_recompiling import plain
from tests.support.builders import banner, catalog, line_item, order, request

VIDEO = {"advertiser_id": 1, "type": "video", "w": 640, "h": 360, "mime": "video/mp4"}
OSLO, ROME = {"lat": 59.9, "lon": 10.7, "km": 30}, {"lat": 41.9, "lon": 12.5, "km": 30}
DOCUMENT = catalog(
    *(line_item(n, cpm=n / 10) for n in (10, 20, 30)),
    line_item(40, creatives=[103], targeting={"geo_radius": {"include": [OSLO]}}),
    creatives=[
        banner(),
        banner(101, w=728, h=90, frequency_cap={"day": 2}),
        VIDEO
        | {"id": 102, "duration": 5, "media_url": "https://a.example/", "categories": ["IAB1"]},
        VIDEO
        | {"id": 103, "duration": 9, "media_url": "https://b.example/", "categories": ["IAB1-2"]},
    ],
    insertion_orders=[order(frequency_cap={"day": 9})],
    custom_models=[
        {"id": 1, "bonsai": "if line_item.day_frequency > 1:\n\t2\nelse:\n\t1.5"},
        {"id": 2, "bonsai": "if segment[5]:\n\t3\nelse:\n\t0.5"},
    ],
    deal_lists=[{"id": 1, "values": ["a"]}],
)
CHOICES = {
    "creatives": [[100], [101, 100], [102], [100, 102, 103]],
    "timezone": [None, "Asia/Tokyo"],
    "insertion_order_id": [None, 50],
    "frequency_cap": [None, {"hour": 1}],
    "models": [None, {"bid_modifier": 1}, {"bid_modifier": 2}],
    "goal": [{"type": "none", "value": None}, {"type": "cpa", "value": 60}],
    "targeting": [
        None,
        {"country": {"include": ["NO"]}, "segment": {"exclude": [6]}},
        {"segment": {"all": [5, 6]}},
        {"geo_radius": {"include": [ROME]}},
        {"deal_id": {"include": ["b"]}},
        {"deal_list": {"include": [1]}},
    ],
}
SLOTS = [
    {},
    {"banner": {"w": 728, "h": 90}},
    {"banner": None, "video": {"mimes": ["video/mp4"], "maxduration": 6}},
    {"banner": None, "video": {"mimes": ["video/mp4"]}},
    {"pmp": {"deals": [{"id": "a"}, {"id": "b"}]}},
]
USERS = [
    {"device": {"geo": {"country": "NOR", "lat": 59.9, "lon": 10.7}}, "regs": {"gdpr": 0}},
    {"device": {"geo": {"lat": 41.9, "lon": 12.5}}, "bcat": ["IAB1"]},
    {"user": {"id": "u", "data": [{"segment": [{"id": "5"}, {"id": "6"}]}]}},
]


def meaning(serving):
    """Return each line item's row and ads, with what each number in them stands for."""
    compiled, tables = serving.compiled, serving.compiled.tables
    refs = [*compiled.feature_index]

    def row_of(record):
        row = {name: plain(record[name]) for name in record.dtype.names}
        for name, value in row.items():
            if name.endswith("zone"):
                row[name] = compiled.zones[value]
            elif name.endswith("cap") and value != NONE:
                row[name] = row_of(tables.caps[value])
            elif name.endswith("format") and value != NONE:
                row[name] = serving.formats[value]
            elif name in ("buyer", "feature"):
                row[name] = refs[value]
            elif value != value:  # NaN stands for a missing value.
                row[name] = None
        return row

    def features(table, row, first, end):
        return sorted(repr(refs[n]) for n in table[row.pop(first) : row.pop(end)])

    def ad_of(number):
        ad = row_of(tables.ads[number])
        ad["first_media_label"] -= ad["first_rival_label"]
        rivals = features(tables.labels, ad, "first_rival_label", "end_rival_label")
        return (
            features(tables.labels, ad, "first_label", "end_label"),
            rivals,
            ad,
            serving.ads[number],
        )

    items = []
    for settings, record in zip(compiled.line_items, tables.line_items, strict=True):
        row = row_of(record)
        reads = [*map(row_of, tables.reads[row.pop("first_read") : row.pop("end_read")])]
        deals = features(tables.deals, row, "first_deal", "end_deal")
        items.append(
            (settings, reads, deals, row, [*map(ad_of, range(row["first_ad"], row["end_ad"]))])
        )
    return items, {*serving.formats}, serving.insertion_orders, serving.zones


def verdicts(worker):
    return [
        [(item["id"], item["result"]) for item in impression["line_items"]]
        for slot in SLOTS
        for user in USERS
        for impression in worker.explain(request(slot, **user))["impressions"]
    ]


@pytest.fixture
def editor(node, monkeypatch):
    """A node that fails if an edit compiles the whole catalog."""
    made = node(DOCUMENT)
    monkeypatch.setattr(partial_load, "_LARGEST_SHARE", 1)
    monkeypatch.setattr(catalog_diff, "_SLICE", 3)
    monkeypatch.setattr(publisher, "compile_catalog", None)
    return made


def test_any_edits_serve_as_a_whole_compile_would(editor, rig, tmp_path):
    rng, edited, whole, seen = random.Random(1), rig(DOCUMENT), rig(DOCUMENT), set()
    sent = pickle.loads(pickle.dumps(editor.catalog))
    for _ in range(60):
        before, number = editor.catalog, rng.choice([5, 10, 20, 25, 30, 50])
        if number not in {item.id for item in before.compiled.line_items}:
            editor.create("line_items", line_item(number, revenue={}, max_avg_cpm=number / 10))
        elif rng.random() < 0.15:
            editor.call(object_api.delete, ObjectAddress("line_items", number))
        else:
            patch = {key: rng.choice(CHOICES[key]) for key in rng.sample(list(CHOICES), 3)}
            revenue = {"type": "cost_plus", "value": None}
            editor.change(number, **patch, revenue=revenue, max_avg_cpm=number / 10)
        patched = PatchedCatalog(sent)
        for patch in patches_between(before, editor.catalog):
            patched.add(pickle.loads(pickle.dumps(patch)))
        sent = patched.catalog()
        (path := tmp_path / "export.json").write_bytes(
            version_api.export(editor.service, None, "json", True).body
        )
        assert meaning(sent) == meaning(prepare_catalog(path))
        whole.reload(path)
        edited.run(edited.control.install(pickle.loads(pickle.dumps(sent))))
        found = verdicts(edited)
        assert found == verdicts(whole)
        seen |= {result for items in found for _, result in items}
    assert {"bid", "targeting", "outbid"} <= seen


def test_faults_and_warnings_are_those_of_a_whole_load(editor):
    for patch, fault in (
        ({"creatives": [9]}, "there is no creative 9"),
        ({"models": {"bid_modifier": 9}}, "there is no custom model 9"),
        ({"insertion_order_id": 9}, "there is no insertion order 9"),
        ({"targeting": {"deal_list": {"include": [9]}}}, "there is no list 9"),
    ):
        with pytest.raises(InputError, match=fault):
            editor.change(10, **patch)
    (warning,) = editor.change(10, min_avg_cpm=1)["warnings"]
    assert (warning["at"], editor.catalog.version) == ("line_items/10/min_avg_cpm", "2")
