"""Puts the API's routes together. `ApiGuard` has checked the token before any of them runs."""

from collections.abc import Iterable

from fastapi import APIRouter, Depends, Request
from fastapi.security import HTTPBearer
from pydantic import BaseModel, Field

from app.catalog_service.client import CALLER_NAME, CatalogClient
from app.control.loop import Control
from app.http.admin.auth import PREFIX, Role
from app.http.admin.bulk import add_bulk_routes
from app.http.admin.catalog import add_catalog_routes
from app.http.admin.delivery import add_delivery_routes
from app.http.admin.editors import add_editor_routes
from app.http.admin.errors import errors
from app.http.admin.history import add_history_routes
from app.http.admin.objects import add_object_routes
from app.http.admin.operations import add_operation_routes


class Caller(BaseModel):
    role: Role
    name: str = Field(description="The author of the changes that are made with this token")


def admin_routes(
    control: Control, catalog_client: CatalogClient, others: Iterable[APIRouter]
) -> APIRouter:
    """Return every route under `/api/v1`, with those of `others`."""
    router = APIRouter(
        prefix=PREFIX,
        dependencies=[Depends(HTTPBearer(auto_error=False))],  # Only so that OpenAPI says so.
        responses=errors(400, 401, 403, 413, 422, 429, 503),
    )
    add_editor_routes(router, catalog_client)
    add_object_routes(router, catalog_client)
    add_delivery_routes(router, control)
    add_catalog_routes(router, catalog_client)
    add_history_routes(router, catalog_client)
    add_bulk_routes(router, catalog_client)
    add_operation_routes(router, control)

    @router.get("/whoami", tags=["operating"])
    async def who_am_i(request: Request) -> Caller:
        """Say whose token this is, and what it allows."""
        return Caller(role=request.state.role, name=CALLER_NAME.get())

    for other in others:
        router.include_router(other)
    return router
