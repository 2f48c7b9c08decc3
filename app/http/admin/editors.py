"""The routes that help to write an object: its schema, suggestions, uploads and trials.

None of them stores anything.
"""

import asyncio
from functools import cache
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Query, Request, Response

from app.catalog_service import model_trials, suggestions, uploads
from app.catalog_service.client import CatalogClient
from app.http.admin.common import Limit, json_of, respond, takes
from app.http.admin.objects import schemas_by_section
from app.http.admin.operations import EXAMPLE_REQUEST

FeatureName = Annotated[str, Query(max_length=100, examples=["country"])]

_ANSWER: dict[int | str, dict[str, Any]] = {200: json_of({"type": "object"})}
_FILE = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_TAKES_A_FILE = {"requestBody": {"required": True, "content": _FILE}}
_TRIAL = {"bonsai": "if user_hour range (18, 22):\n    1.5\nelse:\n    1\n"}


@cache
def _schemas_text() -> bytes:
    return orjson.dumps(schemas_by_section())


def add_editor_routes(router: APIRouter, catalog_client: CatalogClient) -> None:
    """Add the routes that the console's forms use."""
    options: dict[str, Any] = {"tags": ["editing"], "responses": _ANSWER}
    call = catalog_client.call

    @router.get("/catalog/schema", **options)
    async def get_schemas() -> Response:
        """Return the JSON Schema of the objects of each section."""
        return Response(await asyncio.to_thread(_schemas_text), media_type="application/json")

    @router.get("/targeting/features", **options)
    async def list_features() -> Response:
        """List the features that can be targeted, with the keys that a rule on each may have."""
        return respond(await call(suggestions.features))

    @router.get("/targeting/values", **options)
    async def suggest_values(
        feature: FeatureName,
        q: Annotated[str, Query(max_length=200, description="Words of the name or the value")] = "",
        value: Annotated[list[str], Query(max_length=500, description="Only these")] = [],  # noqa: B006
        limit: Limit = 30,
    ) -> Response:
        """Suggest values of a feature, each with its name. The best match comes first."""
        return respond(await call(suggestions.values, feature, q, value, limit))

    @router.post("/targeting/read", openapi_extra=_TAKES_A_FILE, **options)
    async def read_list(request: Request, feature: FeatureName) -> Response:
        """Read a feature's values from a list, a table or a workbook, with faults by line."""
        return respond(await call(uploads.read_list, feature, await request.body()))

    @router.post("/custom-models/read", openapi_extra=_TAKES_A_FILE, **options)
    async def read_model(request: Request) -> Response:
        """Recognise a model's file, and return its `source` with its faults by line."""
        return respond(await call(uploads.read_model, await request.body()))

    trial = takes({"type": "object"}, example=_TRIAL | {"request": EXAMPLE_REQUEST})

    @router.post("/custom-models/try", openapi_extra=trial, **options)
    async def try_model(request: Request) -> Response:
        """Return a model's output for each impression of `request`. The model is not saved."""
        return respond(await call(model_trials.try_model, await request.body()))
