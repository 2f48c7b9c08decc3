"""The routes of the catalog as a whole: its state, history, diffs, rollback and export."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from app.catalog_service import version_api
from app.catalog_service.client import CatalogClient
from app.catalog_service.protocol import Window
from app.http.admin.common import IfMatch, Limit, Offset, is_admin, respond, version_in
from app.http.admin.errors import errors
from app.http.admin.schemas import CatalogState, Diff, ReloadOrder, RollbackOrder, Versions

Version = Annotated[int | None, Query(ge=1, lt=2**53, description="By default, the latest")]
Earlier = Annotated[
    int | None, Query(alias="from", ge=0, lt=2**53, description="By default, the one before `to`")
]


def add_catalog_routes(router: APIRouter, catalog_client: CatalogClient) -> None:
    """Add the routes under `/catalog`, which pass their work to the catalog service."""
    tags: dict[str, Any] = {"tags": ["catalog"]}

    @router.get("/catalog", response_model=CatalogState, **tags)
    async def get_catalog(request: Request) -> Response:
        """Return the latest version, and how this node's file stands to it."""
        return respond(await catalog_client.call(version_api.status, is_admin(request)))

    @router.get("/catalog/versions", response_model=Versions, **tags)
    async def list_versions(limit: Limit = 100, offset: Offset = 0) -> Response:
        """List the versions in the history, latest first."""
        return respond(await catalog_client.call(version_api.versions, Window(limit, offset)))

    @router.get("/catalog/diff", response_model=Diff, responses=errors(404), **tags)
    async def compare_versions(
        request: Request,
        old: Earlier = None,
        to: Version = None,
        limit: Limit = 100,
        offset: Offset = 0,
    ) -> Response:
        """List the objects that differ between two versions.

        For a list file, `before` has the lines that went and `after` those that came.
        """
        window = Window(limit, offset)
        return respond(
            await catalog_client.call(version_api.diff, old, to, window, is_admin(request))
        )

    @router.post(
        "/catalog/rollback", response_model=CatalogState, responses=errors(404, 409, 412), **tags
    )
    async def roll_back(order: RollbackOrder, if_match: IfMatch = None) -> Response:
        """Publish an earlier catalog again, as a new version."""
        return respond(
            await catalog_client.call(version_api.roll_back, order.to, version_in(if_match))
        )

    @router.post("/catalog/reload", response_model=CatalogState, responses=errors(409), **tags)
    async def reload_file(order: ReloadOrder | None = None) -> Response:
        """Publish the catalog file of the node that answers, even if it looks stale."""
        return respond(
            await catalog_client.call(version_api.reload, (order or ReloadOrder()).edits)
        )

    file: dict[str, Any] = {"content": {"application/yaml": {}, "application/json": {}}}

    @router.get("/catalog/export", responses={200: file} | errors(404), **tags)
    async def export_catalog(
        request: Request,
        form: Annotated[version_api.Format, Query(alias="format")] = "yaml",
        version: Version = None,
    ) -> Response:
        """Return one file for `--config`, with the models and lists inside it."""
        reply = await catalog_client.call(version_api.export, version, form, is_admin(request))
        response = respond(reply, media_type=f"application/{form}")
        name = f"catalog-{reply.version}.{form}"
        response.headers["content-disposition"] = f'attachment; filename="{name}"'
        return response
