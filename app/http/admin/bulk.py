"""The route that changes many line items at once. The catalog service runs it."""

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from app.catalog_service import bulk_api
from app.catalog_service.client import CatalogClient
from app.http.admin.common import respond, takes
from app.http.admin.errors import errors
from app.http.admin.schemas import Fault

_PATCH = {"type": "object", "required": ["id"], "properties": {"id": {"type": "integer"}}}
_ITEMS = {"type": "array", "items": _PATCH, "minItems": 1, "maxItems": bulk_api.MOST_ITEMS}
_BODY = {"type": "object", "required": ["items"], "properties": {"items": _ITEMS}}
_EXAMPLE = {"items": [{"id": 1, "paused": True}, {"id": 2, "budget": {"daily": 150}}]}


class BulkResult(BaseModel):
    catalog_version: int
    changes: int = Field(description="The line items that are different now")
    warnings: list[Fault]


def add_bulk_routes(router: APIRouter, catalog_client: CatalogClient) -> None:
    """Add the route of bulk edits."""

    @router.patch(
        "/line-items",
        tags=["line items"],
        response_model=BulkResult,
        responses=errors(404, 409, 412),
        openapi_extra=takes(_BODY, example=_EXAMPLE),
    )
    async def change_line_items(request: Request) -> Response:
        """Apply a JSON merge patch to each of several line items, as one version or not at all.

        Each patch has an `id`, and may have the `version` that you read.
        """
        return respond(await catalog_client.call(bulk_api.patch_line_items, await request.body()))
