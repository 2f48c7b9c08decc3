"""The API's job that tries a model on a request.

The model prices the one line item of a small catalog, and the real engine bids with that. So the
request's features are read exactly as they are for a bid, and no worker is involved.
"""

import asyncio
import time
from collections.abc import Iterator

from app.catalog.load.loader import load_catalog
from app.catalog.schema.sections import DEFAULT_EXCHANGE
from app.catalog.stored_objects import (
    SETTINGS,
    StoredLoadContext,
    as_text,
    checked_text,
    parsed,
    section_of,
)
from app.catalog_service.object_api import LIST_SECTIONS, object_in
from app.catalog_service.protocol import RefusedError, Reply
from app.catalog_service.service import CatalogService
from app.common.cpu_yield import yielding_cpu
from app.common.types import Json
from app.control.build import assemble
from app.engine.explain import explain
from app.engine.serving.catalog import ServingCatalog, compile_catalog
from app.ledger.sqlite import SqliteLedger
from app.openrtb.decoding import decode_request
from app.openrtb.repair import MalformedError
from app.openrtb.request import MAX_BODY_BYTES, BidRequest
from bidder_core.models.compile import models_read_by
from bidder_core.models.kinds import MODEL_KINDS, SOURCE_KEYS, ModelKind

_MOST_CREATIVES = 100
_MOST_PIXELS = 100_000
_SLOT = "expected_value"


def _creatives(service: CatalogService, request: BidRequest) -> Iterator[Json]:
    """Yield a banner of each size that the request takes, and the catalog's other creatives."""
    banners = [impression.banner for impression in request.imp if impression.banner]
    sizes = {(banner.w, banner.h) for banner in banners}
    sizes |= {(offered.w, offered.h) for banner in banners for offered in banner.format}
    for w, h in sizes | {(300, 250)}:
        if w and h and 0 < min(w, h) <= max(w, h) <= _MOST_PIXELS:
            yield {"w": w, "h": h, "markup": "A trial"}
    for entry in section_of(service.store.objects, "creatives"):
        if entry.data.get("type", "banner") != "banner":
            yield entry.data | {"paused": False, "frequency_cap": None}


def _models_read(service: CatalogService, model: Json) -> list[Json]:
    """Return the catalog's models that a model reads, directly or not."""
    loaded = service.publisher.loaded
    kind = next(kind for kind in ModelKind if kind.key in model)
    waiting = models_read_by(MODEL_KINDS[kind].parser(loaded.vocabulary)(model[kind.key]))
    found: dict[int, Json] = {}
    while waiting:
        if (number := waiting.pop()) in loaded.models and number not in found:
            found[number] = service.store.objects[f"custom_models/{number}"].data | {
                "paused": False
            }
            waiting += models_read_by(loaded.models[number].model)
    return [*found.values()]


def _trial_catalog(service: CatalogService, source: Json, request: BidRequest) -> ServingCatalog:
    """Compile a catalog whose one line item bids what the model outputs. Raises InputError."""
    objects, used = service.store.objects, service.publisher.loaded.models
    model_id = min(set(range(len(used) + 1)) - used.keys())
    model = parsed(checked_text("custom_models", source | {"id": model_id}))
    creatives = [
        creative | {"id": number, "advertiser_id": 0}
        for number, creative in zip(
            range(_MOST_CREATIVES), _creatives(service, request), strict=False
        )
    ]
    item = {"id": 0, "advertiser_id": 0, "creatives": [*range(len(creatives))]}
    pricing = {"goal": {"type": "custom"}, "models": {_SLOT: model_id}, "exploration": False}
    shared = ("exchanges", *LIST_SECTIONS)
    document = {
        **objects[SETTINGS].data,
        **{section: [entry.data for entry in section_of(objects, section)] for section in shared},
        "advertisers": [{"id": 0, "domain": "trial.example"}],
        "creatives": creatives,
        "custom_models": [model, *_models_read(service, model)],
        "line_items": [item | pricing],
    }
    load_context = StoredLoadContext(document, objects)
    return compile_catalog(load_catalog(load_context.folder, load_context))


def _explained(catalog: ServingCatalog, request: bytes, exchange: str) -> Json:
    """Explain a request with an engine and a ledger of its own, which are then dropped."""
    control = assemble(
        catalog,
        SqliteLedger(),
        public_url="https://trial.example",
        clock=time.time,
        virtual_tick_seconds=1.0,
    )
    try:
        asyncio.run(control.install(catalog))
        return explain(control.bidder, request, control.bidder.endpoints[exchange])
    finally:
        control.ledger.close()


def _outcome(impression: Json) -> Json:
    """Return the model's output for an impression, or why the model was not reached."""
    (item,) = impression["line_items"]
    slot = item.get("slots", {}).get(_SLOT)
    outcome = {"id": impression["id"], "output": None, "leaf_name": None, "problem": None}
    if slot is None:
        return outcome | {"problem": item["why"]}
    return outcome | {"output": slot["output"], "leaf_name": slot["leaf_name"]}


def try_model(service: CatalogService, body: bytes) -> Reply:
    """Return a model's output for each impression of a request, which is an object or its text."""
    data, exchanges = object_in(body), service.publisher.catalog.exchanges
    source = {key: data[key] for key in SOURCE_KEYS if data.get(key) is not None}
    given = data.get("request")
    if len(source) != 1 or not isinstance(given, str | dict):
        raise RefusedError(422, f"give a request, and one of {', '.join(SOURCE_KEYS)}")
    if isinstance(source.get("trees"), str) and "\n" not in source["trees"]:
        raise RefusedError(422, "trees: give the model itself, and not the name of its file")
    usual = DEFAULT_EXCHANGE if DEFAULT_EXCHANGE in exchanges else next(iter(exchanges))
    if (exchange := str(data.get("exchange") or usual)) not in exchanges:
        raise RefusedError(404, f"there is no exchange '{exchange[:64]}'")
    request = (given if isinstance(given, str) else as_text(given)).encode(errors="replace")
    if len(request) > MAX_BODY_BYTES:
        raise RefusedError(413, f"a request has at most {MAX_BODY_BYTES:,} bytes")
    try:
        with yielding_cpu():
            catalog = _trial_catalog(service, source, decode_request(request))
        result = _explained(catalog, request, exchange)
    except MalformedError as error:
        raise RefusedError(400, f"the server would refuse this request: {error}") from None
    impressions = [*map(_outcome, result["impressions"])]
    return Reply.of({"impressions": impressions, "problem": None if impressions else result["why"]})
