"""The routes of the catalog's objects, such as line items. The catalog service runs them."""

from enum import StrEnum
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Query, Request, Response
from pydantic import TypeAdapter

from app.catalog.load.validation import SECRET_KEYS
from app.catalog.schema.creatives import Creative
from app.catalog.schema.insertion_orders import InsertionOrder
from app.catalog.schema.line_items import LineItem, Models
from app.catalog.schema.sections import Advertiser, CustomModel, Exchange, ValueList
from app.catalog_service import object_api
from app.catalog_service.client import CatalogClient
from app.catalog_service.object_api import LIST_SECTIONS, NEVER_PAUSED, Filter, ObjectAddress
from app.catalog_service.protocol import Window
from app.http.admin.common import (
    Id,
    IfMatch,
    Limit,
    Offset,
    json_of,
    respond,
    sees_secrets,
    takes,
    version_in,
)
from app.http.admin.errors import errors
from app.http.admin.schemas import Attachment, Verdict
from bidder_core.models.kinds import MODEL_KINDS, SOURCE_KEYS

Words = Annotated[str, Query(max_length=200, description="Words of the name, the id or the domain")]
Wanted = Annotated[int | None, Query(ge=0)]
Ids = Annotated[list[str], Query(alias="id", max_length=500, description="Only these")]
Slot = StrEnum("Slot", list(Models.model_fields))  # type: ignore[misc]

_KINDS: dict[str, tuple[str, Any]] = {
    "advertisers": ("Advertiser", Advertiser),
    "insertion_orders": ("InsertionOrder", InsertionOrder),
    "line_items": ("LineItem", LineItem),
    "creatives": ("Creative", Creative),
    "custom_models": ("CustomModel", CustomModel),
    "exchanges": ("Exchange", Exchange),
    **dict.fromkeys(LIST_SECTIONS, ("ValueList", ValueList)),
}
_TREE = "if user_hour range (18, 22):\n    1.5\nelse:\n    1\n"
_EXAMPLES: dict[str, dict[str, Any]] = {
    "advertisers": {"name": "Example Hats", "domain": "hats.example", "budget": {"daily": 500}},
    "insertion_orders": {"name": "Spring", "advertiser_id": 1, "budget": {"daily": 300}},
    "line_items": {"name": "Spring", "advertiser_id": 1, "creatives": [100]}
    | {"goal": {"type": "cpc", "value": 0.8}, "budget": {"daily": 100}},
    "creatives": {"advertiser_id": 1, "type": "banner", "w": 300, "h": 250}
    | {
        "click_url": "https://shoes.example/",
        "markup": '<a href="${CLICK_URL}" target="_blank">Shoes</a>',
    },
    "custom_models": {"name": "Evenings", "bonsai": _TREE},
    "exchanges": {"id": "open-market", "secret": "a-long-random-text", "auction": "first"},
    "postal_code_lists": {"name": "Portland", "values": ["US:97201", "US:97202"]},
    "deal_lists": {"name": "Premium news", "values": ["abc-1", "abc-2"]},
    "geo_radius_lists": {"name": "Stores", "values": [{"lat": 59.91, "lon": 10.75, "km": 5}]},
}
_ADDED_MEMBERS = {
    "version": {"type": "integer", "description": "The catalog's version that last changed it"},
    "warnings": {
        "type": "array",
        "items": {"$ref": "#/components/schemas/Fault"},
        "readOnly": True,
    },
}
_BOUNDS = {"ge": "minimum", "le": "maximum", "gt": "exclusiveMinimum", "lt": "exclusiveMaximum"}
_MODEL_SOURCE = {
    "type": "object",
    "properties": {
        kind.key: {"type": "object" if entry.is_json else "string"}
        for kind, entry in MODEL_KINDS.items()
    }
    | {"trees": {"type": ["object", "string"]}},
}
_WRITE_ERRORS = errors(404, 409, 412)


def _with_standard_bounds(schema: Any) -> Any:
    """Rename bounds to JSON Schema's keywords, as pydantic does not if there is a validator."""
    if isinstance(schema, dict):
        return {_BOUNDS.get(key, key): _with_standard_bounds(v) for key, v in schema.items()}
    return [*map(_with_standard_bounds, schema)] if isinstance(schema, list) else schema


def object_schemas() -> dict[str, Any]:
    """Return the JSON Schemas of the catalog's objects, as the API takes and gives them."""
    tops, found = TypeAdapter.json_schemas(
        [(name, "validation", TypeAdapter(kind)) for name, kind in dict(_KINDS.values()).items()],
        ref_template="#/components/schemas/Catalog{model}",
    )
    schemas = {name: top for (name, _), top in tops.items()} | found["$defs"]
    for schema in schemas.values():
        if "id" in schema.get("required", ()):
            schema["required"].remove("id")
            schema["properties"] |= _ADDED_MEMBERS
        for name in schema.get("properties", {}).keys() & SECRET_KEYS:
            schema["properties"][name]["format"] = "password"
    schemas["Exchange"]["required"] = ["id"]
    counted = {"type": "integer", "readOnly": True, "description": "In lists"}
    schemas["ValueList"]["properties"]["value_count"] = counted
    model = schemas["CustomModel"]["properties"]
    del model["file"]
    model["kind"] = {"enum": [*SOURCE_KEYS], "readOnly": True, "description": "In lists"}
    return {f"Catalog{name}": _with_standard_bounds(schema) for name, schema in schemas.items()}


def schemas_by_section() -> dict[str, Any]:
    """Return a reference to each section's schema, and the schemas that those refer to."""
    sections = {
        section: {"$ref": f"#/components/schemas/Catalog{name}"}
        for section, (name, _) in _KINDS.items()
    }
    return {"sections": sections, "components": {"schemas": object_schemas()}}


def _page_of(name: str) -> dict[str, Any]:
    items = {"type": "array", "items": {"$ref": f"#/components/schemas/{name}"}}
    numbers = {key: {"type": "integer"} for key in ("total", "limit", "offset", "catalog_version")}
    return {"type": "object", "properties": {"items": items, **numbers}}


async def _any_filter(q: Words = "", paused: bool | None = None) -> Filter:
    return Filter(q, paused)


async def _advertiser_filter(
    q: Words = "", paused: bool | None = None, advertiser_id: Wanted = None
) -> Filter:
    return Filter(q, paused, advertiser_id)


async def _line_item_filter(
    q: Words = "",
    paused: bool | None = None,
    advertiser_id: Wanted = None,
    creative_id: Wanted = None,
    model_id: Wanted = None,
    insertion_order_id: Wanted = None,
) -> Filter:
    return Filter(q, paused, advertiser_id, creative_id, model_id, insertion_order_id)


_FILTERS: dict[str, Any] = {
    "line_items": _line_item_filter,
    "creatives": _advertiser_filter,
    "insertion_orders": _advertiser_filter,
}


async def _number(number: Id) -> int:
    return number


async def _exchange_name(name: Annotated[str, Path(alias="id", max_length=64)]) -> str:
    return name


def _add_kind(router: APIRouter, catalog_client: CatalogClient, section: str) -> None:
    """Add the routes that list, create, read, edit, pause and delete one kind of object."""
    path, name = f"/{section.replace('_', '-')}", f"Catalog{_KINDS[section][0]}"
    plural, example = section.replace("_", " "), _EXAMPLES[section]

    read_id = _exchange_name if section == "exchanges" else _number

    async def locate(
        object_id: Annotated[int | str, Depends(read_id)], if_match: IfMatch = None
    ) -> ObjectAddress:
        return ObjectAddress(section, object_id, version_in(if_match))

    def route(method: str, rest: str, verb: str, **options: Any) -> Any:
        summary = f"{verb} {plural if verb == 'List' else plural[:-1]}"
        options = {"responses": {200: json_of(name)} | _WRITE_ERRORS} | options
        operation = summary.lower().replace(" ", "_")
        return router.api_route(
            path + rest,
            methods=[method],
            tags=[plural],
            summary=summary,
            operation_id=operation,
            **options,
        )

    async def list_all(
        request: Request,
        wanted: Annotated[Filter, Depends(_FILTERS.get(section, _any_filter))],
        ids: Ids = [],  # noqa: B006
        limit: Limit = 100,
        offset: Offset = 0,
    ) -> Response:
        """List them in order of id. A model's text and a list's values are left out."""
        window, wanted = Window(limit, offset), wanted._replace(ids=frozenset(ids))
        return respond(
            await catalog_client.call(
                object_api.listing, section, wanted, window, sees_secrets(request)
            )
        )

    async def create(request: Request) -> Response:
        """Create one. Without an `id`, it gets one that was never used."""
        given = await request.body(), sees_secrets(request)
        return respond(await catalog_client.call(object_api.create, section, *given), 201)

    async def get(request: Request, object_id: Annotated[int | str, Depends(read_id)]) -> Response:
        address = ObjectAddress(section, object_id)
        return respond(await catalog_client.call(object_api.get, address, sees_secrets(request)))

    async def replace(
        request: Request, address: Annotated[ObjectAddress, Depends(locate)]
    ) -> Response:
        """Replace one. Send the version that you read as `If-Match`, or as `version` in it."""
        given = await request.body(), sees_secrets(request)
        return respond(await catalog_client.call(object_api.replace, address, *given))

    async def change(
        request: Request, address: Annotated[ObjectAddress, Depends(locate)]
    ) -> Response:
        """Apply a JSON merge patch: give only what changes, and `null` to remove a key."""
        given = await request.body(), sees_secrets(request)
        return respond(await catalog_client.call(object_api.patch, address, *given))

    async def delete(address: Annotated[ObjectAddress, Depends(locate)]) -> Response:
        """Delete one. This is refused while another object uses it."""
        return respond(await catalog_client.call(object_api.delete, address), 204)

    async def pause(
        request: Request, address: Annotated[ObjectAddress, Depends(locate)]
    ) -> Response:
        given = {"paused": True}, "paused", sees_secrets(request)
        return respond(await catalog_client.call(object_api.change, address, *given))

    async def resume(
        request: Request, address: Annotated[ObjectAddress, Depends(locate)]
    ) -> Response:
        given = {"paused": False}, "resumed", sees_secrets(request)
        return respond(await catalog_client.call(object_api.change, address, *given))

    small_change = {"seat": "new"} if section == "exchanges" else {"name": "New"}
    whole, part = takes(name, example=example), takes({"type": "object"}, example=small_change)
    found = {200: json_of(name)}
    route("GET", "", "List", responses={200: json_of(_page_of(name))})(list_all)
    created = {201: json_of(name)} | errors(409)
    route("POST", "", "Create", status_code=201, responses=created, openapi_extra=whole)(create)
    route("GET", "/{id}", "Get", responses=found | errors(404))(get)
    replaced = found | _WRITE_ERRORS | errors(428)
    route("PUT", "/{id}", "Replace", responses=replaced, openapi_extra=whole)(replace)
    route("PATCH", "/{id}", "Change", openapi_extra=part)(change)
    route("DELETE", "/{id}", "Delete", status_code=204, responses=_WRITE_ERRORS)(delete)
    if section not in NEVER_PAUSED:
        route("POST", "/{id}/pause", "Pause")(pause)
        route("POST", "/{id}/resume", "Resume")(resume)


def add_object_routes(router: APIRouter, catalog_client: CatalogClient) -> None:
    """Add the routes of every kind of object, and those that check and attach models."""
    for section in _KINDS:
        _add_kind(router, catalog_client, section)

    @router.post(
        "/custom-models/validate",
        tags=["custom models"],
        response_model=Verdict,
        openapi_extra=takes(_MODEL_SOURCE, example={"bonsai": _TREE}),
    )
    async def validate_model(request: Request) -> Response:
        """List every fault of a model. Nothing is stored, so the read-only token may ask."""
        return respond(await catalog_client.call(object_api.validate_model, await request.body()))

    slot_path = "/line-items/{id}/models/{slot}"
    options: dict[str, Any] = {
        "tags": ["line items"],
        "responses": {200: json_of("CatalogLineItem")} | _WRITE_ERRORS,
    }

    @router.put(slot_path, **options)
    async def attach_model(
        number: Id, slot: Slot, given: Attachment, if_match: IfMatch = None
    ) -> Response:
        address = ObjectAddress("line_items", number, version_in(if_match))
        patch, verb = (
            {"models": {slot.value: given.model_id}},
            f"attached model {given.model_id} to",
        )
        return respond(await catalog_client.call(object_api.change, address, patch, verb))

    @router.delete(slot_path, **options)
    async def detach_model(number: Id, slot: Slot, if_match: IfMatch = None) -> Response:
        address = ObjectAddress("line_items", number, version_in(if_match))
        patch, verb = {"models": {slot.value: None}}, f"detached the {slot} model of"
        return respond(await catalog_client.call(object_api.change, address, patch, verb))
