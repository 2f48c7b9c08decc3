"""Validates a catalog's document item by item, so that one fault does not hide another."""

import re
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from app.catalog.load.context import LoadContext
from app.catalog.load.source_files import Location
from app.catalog.load.typed_numbers import advice_for
from app.catalog.schema.creatives import CREATIVE_TYPES
from app.catalog.schema.insertion_orders import InsertionOrder
from app.catalog.schema.line_items import LineItem
from app.catalog.schema.sections import (
    DEFAULT_EXCHANGE,
    Advertiser,
    Catalog,
    CustomModel,
    Exchange,
    Header,
    ValueList,
)
from app.common.file_kinds import CATALOG
from app.common.text_files import refuse_other_text
from bidder_core.features import suggestion

Schema = TypeVar("Schema", bound=BaseModel)

SECTIONS: dict[str, type[BaseModel] | None] = {
    "exchanges": Exchange,
    "advertisers": Advertiser,
    "insertion_orders": InsertionOrder,
    "custom_models": CustomModel,
    "creatives": None,  # Each has the schema of its type.
    "line_items": LineItem,
    "postal_code_lists": ValueList,
    "deal_lists": ValueList,
    "geo_radius_lists": ValueList,
}
REQUIRED_SECTIONS = ("advertisers", "creatives", "line_items")
SECRET_KEYS = ("secret", "encryption_key", "integrity_key")

_NEVER_QUOTED = (*SECRET_KEYS, "price_encryption", "attribution")
_EXPECTED_SHAPES = {
    "model_type": "expected keys and values",
    "dict_type": "expected keys and values",
    "list_type": "expected a list, such as [1, 2]",
    "tuple_type": "expected a list, such as [1, 2]",
}


def _schema_in(annotation: Any) -> type[BaseModel] | None:
    """Return the first schema within a type annotation, if it has one."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_schema_in, get_args(annotation))), None)


def _keys_at(schema: type[BaseModel], location: Location) -> list[str]:
    """Return the keys that are allowed at a location."""
    for step in location:
        if isinstance(step, str) and step in schema.model_fields:
            schema = _schema_in(schema.model_fields[step].annotation) or schema
    return list(schema.model_fields)


def _explain(schema: type[BaseModel], error: ErrorDetails) -> str:
    """Word one of pydantic's errors for a catalog's author, without quoting a secret."""
    location = error["loc"]
    name = ".".join(step for step in location if isinstance(step, str) and step != "[key]")
    if error["type"] == "extra_forbidden":
        known = _keys_at(schema, location[:-1])
        hint = suggestion(str(location[-1]), known) or f"; the keys here are {', '.join(known)}"
        key = str(location[-1])
        if error["input"] is None and "secret" in known:  # It may be the rest of the secret.
            return "a key has no value; put quotes around a secret that has a comma"
        if key.startswith(SECRET_KEYS):  # With no space after the colon, the value is in the key.
            key = re.sub("[:= ].+", "...", key)
        return f"unknown key '{key}'{hint}"
    if error["type"] == "missing":
        return f"'{name}' is required"
    cause = _EXPECTED_SHAPES.get(error["type"]) or error["msg"].removeprefix("Value error, ")
    cause = cause.replace("Input should be", "expected").replace("expected a valid", "expected a")
    if isinstance(error["input"], str | int | float) and not name.endswith(_NEVER_QUOTED):
        cause += f", found {error['input']!r:.60}"
        if error["type"] in ("float_parsing", "int_parsing"):
            cause = cause.partition(", unable")[0] + f", found {error['input']!r:.60}"
            cause += advice_for(str(error["input"]))
        elif error["type"] == "less_than_equal" and error.get("ctx", {}).get("le") in (1, 10):
            cause += "; a share is a fraction, so write 15% as 0.15"
    elif error["input"] is None:
        cause += ", found nothing; give a value or remove the key"
    return f"{name}: {cause}" if name else cause


def _validate(
    schema: type[Schema], data: Any, at: Location, load_context: LoadContext
) -> Schema | None:
    """Record an item's faults. Return it if valid, unknown keys aside, or else None."""
    try:
        return schema.model_validate(data)
    except ValidationError as failure:
        errors = failure.errors(include_url=False)
    for error in errors:
        load_context.error((*at, *error["loc"]), _explain(schema, error))
    try:
        return schema.model_validate(data, extra="ignore")
    except ValidationError:
        return None


def _creative_schema(data: Any, at: Location, load_context: LoadContext) -> type[BaseModel] | None:
    """Return the schema of a creative's type, or record an error and return None."""
    kind = str(data.get("type", "banner") if isinstance(data, dict) else "banner").strip().lower()
    if kind not in CREATIVE_TYPES:
        load_context.error(
            (*at, "type"), f"type: expected {', '.join(CREATIVE_TYPES)}, found '{kind}'"
        )
    return CREATIVE_TYPES.get(kind)


def validate_section(name: str, load_context: LoadContext) -> dict[Any, Any]:
    """Record a section's faults, and return its valid items by id."""
    listed = load_context.document.data.get(name)
    items = {}
    for index, data in enumerate(listed if isinstance(listed, list) else ()):
        at = (name, index)
        item_schema = SECTIONS[name] or _creative_schema(data, at, load_context)
        item = _validate(item_schema, data, at, load_context) if item_schema else None
        item_id = getattr(item, "id", data.get("id") if isinstance(data, dict) else None)
        if not isinstance(item_id, int | str):
            continue
        if load_context.places.setdefault((name, item_id), at) != at:
            first = load_context.document.diagnostic(load_context.places[name, item_id], "").line
            load_context.error(
                (*at, "id"), f"the id {item_id} is already used in {name}, on line {first}"
            )
        elif item is not None:
            items[item_id] = item
    return items


def validate_catalog(load_context: LoadContext) -> Catalog:
    """Record the catalog's faults in the load context, and return its valid part."""
    document = load_context.document
    if not (isinstance(document.data, dict) and document.data.keys() & REQUIRED_SECTIONS):
        refuse_other_text(document.file, document.text, CATALOG)
    if not isinstance(document.data, dict):
        load_context.error((), "a catalog has the keys advertisers, creatives and line_items")
        load_context.finish()
    given = {key: value for key, value in load_context.document.data.items() if value is not None}
    header = _validate(Header, given, (), load_context)
    sections = {name: validate_section(name, load_context) for name in SECTIONS}
    exchanges = sections["exchanges"]
    # An open `/bid` that nobody asked for would get round the secrets of the other exchanges.
    if not any(exchange.secret for exchange in exchanges.values()):
        exchanges.setdefault(DEFAULT_EXCHANGE, Exchange(id=DEFAULT_EXCHANGE))
    return Catalog(header or Header(advertisers=[], creatives=[], line_items=[]), **sections)
