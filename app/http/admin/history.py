"""The routes that show who changed what in the catalog, and that undo one change."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Path, Query, Response
from pydantic import BaseModel, Field

from app.catalog_service import history_api
from app.catalog_service.client import CatalogClient
from app.catalog_service.protocol import Window
from app.http.admin.common import IfMatch, Offset, respond, version_in
from app.http.admin.errors import errors
from app.http.admin.schemas import CatalogState, CatalogVersion, Page

Version = Annotated[int, Path(ge=1, lt=2**53)]
Key = Annotated[
    str | None,
    Query(alias="object", max_length=300, description="Only this one, such as `line_items/7`"),
]


class FieldChange(BaseModel):
    """It has either `before` and `after`, or the other three. Long values are cut short."""

    path: str
    before: Any = None
    after: Any = None
    removed: list[Any] = Field([], description="The members of a list, or lines of text, that went")
    added: list[Any] = []
    omitted: int = Field(0, description="How many more went or came")


class ObjectChange(BaseModel):
    object: str
    name: str | None
    change: Literal["added", "changed", "removed"]
    fields: list[FieldChange] = Field(description="The first 40")
    field_count: int


class HistoryEntry(CatalogVersion):
    undoes: int | None
    undone_in: int | None
    can_undo: bool = Field(description="Even so, a later change may stand in the way")
    objects: list[ObjectChange] = Field(description="The first 20")


class History(Page[HistoryEntry]):
    """A page of the history, latest first."""

    catalog_version: int


class LimitChange(BaseModel):
    """An object's `budget` and `flights`."""

    object: str
    before: dict[str, Any]
    after: dict[str, Any]


class UndoPreview(BaseModel):
    catalog_version: int = Field(description="Send it as If-Match, to undo exactly this")
    changes: int
    objects: list[ObjectChange] = Field(description="The first 20")
    limits: list[LimitChange] = Field(description="For every object whose limits would change")


def add_history_routes(router: APIRouter, catalog_client: CatalogClient) -> None:
    """Add the routes of the history, which pass their work to the catalog service."""
    tags: dict[str, Any] = {"tags": ["catalog"]}
    undo_path = "/catalog/versions/{version}/undo"

    @router.get("/catalog/history", response_model=History, **tags)
    async def read_history(
        key: Key = None, limit: Annotated[int, Query(ge=1, le=100)] = 20, offset: Offset = 0
    ) -> Response:
        """List the versions with their authors and their changes. No secret is ever shown."""
        return respond(await catalog_client.call(history_api.history, key, Window(limit, offset)))

    @router.get(undo_path, response_model=UndoPreview, responses=errors(404, 409), **tags)
    async def preview_undo(version: Version) -> Response:
        """Say what undoing this version would change, or why it cannot be undone."""
        return respond(await catalog_client.call(history_api.preview_undo, version))

    @router.post(undo_path, response_model=CatalogState, responses=errors(404, 409, 412), **tags)
    async def undo(version: Version, if_match: IfMatch = None) -> Response:
        """Take back what this version changed, and keep every later change.

        It is refused if a later version changed the same value, or depends on it.
        """
        return respond(await catalog_client.call(history_api.undo, version, version_in(if_match)))
