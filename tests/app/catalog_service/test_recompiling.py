"""After any edits, a worker's catalog is the one that the exported file compiles to afresh."""

import pickle
import random
from dataclasses import replace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from app.catalog.load import custom_models
from app.catalog.load.source_files import YamlDocument
from app.catalog_service import catalog_diff, object_api, version_api
from app.catalog_service.catalog_diff import PatchedCatalog, patches_between
from app.catalog_service.export import as_yaml
from app.catalog_service.object_api import ObjectAddress
from app.engine.serving.catalog import prepare_catalog
from bidder_core.models.kinds import lower
from loadtest import models, workloads
from tests.support.builders import catalog, line_item, request


def plain(part):
    """Comparable, and blind to the padding in records."""
    if isinstance(part, np.ndarray):
        return repr(part.tolist())
    if isinstance(part, list | tuple):
        return [*map(plain, part)]
    if isinstance(part, dict):
        return {key: plain(value) for key, value in part.items()}
    names = getattr(part, "__slots__", None) or getattr(part, "__dict__", None)
    if names and not callable(part):
        return {
            name: plain(getattr(part, name)) for name in names if "pydantic" not in name
        } or part
    return part


def essence(serving):
    """Leave out the digest of targeting as written, since an export writes lists out."""
    items = [item._replace(targeting_digest=0) for item in serving.compiled.line_items]
    serving = replace(serving, compiled=replace(serving.compiled, line_items=items, index_rules=[]))
    return plain(
        vars(serving) | dict.fromkeys(("version", "model_times", "warnings", "vocabulary"))
    )


def test_edits_give_the_plan_that_a_full_compile_would(node, tmp_path, monkeypatch):
    monkeypatch.setattr(catalog_diff, "_SLICE", 4)
    rng, document = random.Random(1), workloads.modelled(4, 5)
    document["advertisers"] = document["advertisers"][:4]
    document["creatives"] = [c for c in document["creatives"] if c["advertiser_id"] < 4]
    a = node(document)
    worker = pickle.loads(pickle.dumps(a.catalog))
    flight = {"lifetime": 9, "start": "2027-01-01", "end": "2027-02-01"}
    edits = [
        lambda: a.change(1, budget=flight, paused=True),
        lambda: a.change(2, "advertisers", budget={"daily": 3}, paused=True),
        lambda: a.change(0, "custom_models", bonsai=models.tree(rng, 1, 2, depth=0), paused=True),
        lambda: a.change(0, paused=False, budget=None),
        lambda: a.change(3, "custom_models", logit=models.logit(rng)),
        lambda: a.change(2, targeting={"domain": {"exclude": ["spam.example"]}, "segment": None}),
        lambda: a.change(10, "creatives", markup="<b>${CLICK_URL}${VIEW_URL}</b>"),
        lambda: a.change(1, "advertisers", domain="other.example", timezone="Asia/Tokyo"),
        lambda: a.create("line_items", line_item(9, creatives=[10])),
        lambda: a.create("insertion_orders", {"id": 1, "advertiser_id": 1, "budget": flight}),
        lambda: a.change(9, insertion_order_id=1),
        lambda: a.change(1, "insertion_orders", budget=None, flights=[flight], paused=True),
        lambda: a.change(9, flights=[flight, {"end": "2026-01-01"}]),
        lambda: a.call(object_api.delete, ObjectAddress("line_items", 0)),
        lambda: a.call(version_api.roll_back, 1, None),
    ]
    for edit in edits:
        before, patched = a.catalog, PatchedCatalog(worker)
        edit()
        for patch in patches_between(before, a.catalog):
            patched.add(pickle.loads(pickle.dumps(patch)))
        worker = patched.catalog()
        (tmp_path / "export.json").write_bytes(
            version_api.export(a.service, None, "json", True).body
        )
        assert essence(worker) == essence(prepare_catalog(tmp_path / "export.json"))
        assert worker.version == a.catalog.version != before.version


def test_an_edit_sends_little_but_what_it_changes(node):
    a = node(catalog(*map(line_item, range(250)), custom_models=[{"id": 1, "bonsai": "1"}]))

    def sent(**patch):
        before = a.catalog
        a.change(120, **patch)
        return {(patch.name, patch.start) for patch in patches_between(before, a.catalog)}

    assert sent(budget={"daily": 1}) == {
        ("compiled.line_items", 100),
        ("compiled.tables.line_items", 0),
        ("version", 0),
    }
    assert not {name for name, _ in sent(max_bid=1)} & {
        "ads",
        "compiled.tables.models",
        "vocabulary",
    }


def test_the_exported_yaml_needs_no_other_file_and_bids_alike(node, rig, tmp_path):
    (tmp_path / "a").mkdir()
    (tmp_path / "a/sites.csv").write_text("rank;domain\n1;news.example\n")
    (tmp_path / "a/deals.txt").write_text("007\n")
    rule = {"domain": {"include_file": "sites.csv", "include": ["sport.example"]}}
    a = node(catalog(line_item(targeting=rule), deal_lists=[{"id": 1, "file": "deals.txt"}]))
    (path := tmp_path / "export.yaml").write_bytes(
        version_api.export(a.service, None, "yaml", True).body
    )
    assert essence(prepare_catalog(path)) == essence(a.catalog)
    assert rig(path).bid(request())["price"] == 2


_TEXTS = st.text("ab \t\n\r:#-'\"\\{[,é\x85\u2028\ufeff\U0001f45f", max_size=8) | st.sampled_from(
    ["no", "NULL", "1e3", "007", "2027-01-01", "<<", "~", "a: b", "if a:\n\t1\n\n"]
)
_SCALARS = (
    _TEXTS
    | st.booleans()
    | st.integers(-(2**63), 2**63)
    | st.floats(allow_nan=False, allow_infinity=False)
)
_VALUES = st.recursive(
    _SCALARS,
    lambda v: st.lists(v, max_size=3) | st.dictionaries(_TEXTS, v, max_size=3),
    max_leaves=5,
)


@settings(max_examples=200)
@given(_TEXTS, _VALUES)
def test_any_value_survives_yaml(text, value):
    items = [{"id": 1, "bonsai": text, "logit": value, "other": value, "name": text}] * 2
    document = {"priors": value, "custom_models": items, "line_items": []}
    assert YamlDocument("export.yaml", as_yaml(document)).data == document


def test_an_edit_lowers_no_model_that_it_leaves_alone(node, monkeypatch):
    lowered = []
    monkeypatch.setattr(custom_models, "lower", lambda *given: lowered.append(1) or lower(*given))
    logit = {"name": None, "beta0": -1e-7, "predictors": []}
    a = node(catalog(custom_models=[{"id": 1, "bonsai": "1"}, {"id": 2, "logit": logit}]))
    a.change(7, max_bid=1)
    assert a.change(2, "custom_models", name='"logit":')["logit"] == logit
    a.save(
        catalog(
            line_item(cpm=3), custom_models=[{"id": 1, "bonsai": "1"}, {"id": 2, "logit": logit}]
        )
    )
    assert (a.catalog.version, len(lowered)) == ("4", 2)


def test_workers_are_told_whether_only_budgets_have_changed(node, monkeypatch):
    a, sent = node(catalog(line_item())), []
    monkeypatch.setattr(a.service, "_send", lambda _, message: sent.append(message))

    def is_budget_update(*patches):
        for patch in patches:
            a.change(7, **patch)
        a.service._announce()
        return sent[-1].is_budget_update

    assert is_budget_update({"budget": {"daily": 3}}, {"paused": True})
    assert not is_budget_update({"max_bid": 9}, {"paused": False})
    assert is_budget_update({"budget": {"daily": 4}})
