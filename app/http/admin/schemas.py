"""The bodies of the API.

Most responses are only described here: the catalog service writes them.
"""

from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from app.catalog.schema.fields import ID_LIMIT
from app.catalog_service.file_import import Edits
from app.catalog_service.file_watcher import FileState
from app.catalog_service.store import Origin

Item = TypeVar("Item")


class _Given(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class Attachment(_Given):
    model_id: Annotated[int, Field(ge=0, lt=ID_LIMIT)]


class StopOrder(_Given):
    stopped: bool
    reason: Annotated[str, Field(max_length=500)] = ""


class RollbackOrder(_Given):
    to: Annotated[int, Field(ge=1, lt=2**53, description="A version in the history")]


class ReloadOrder(_Given):
    edits: Edits = Field(
        "merge",
        description="`merge` refuses conflicts with the API's edits, `overwrite` lets the file win"
        " them, and `discard` drops every edit",
    )


class Fault(BaseModel):
    at: str = Field(description="The way to the value, such as `line_items/7/budget/daily`")
    line: int | None
    column: int | None
    severity: Literal["error", "warning"]
    message: str


class Error(BaseModel):
    detail: str
    faults: list[Fault] = []


class Verdict(BaseModel):
    ok: bool = Field(description="False if any fault is an error")
    faults: list[Fault]


class StopState(BaseModel):
    stopped: bool
    reason: str
    changed_at: str | None


class CatalogFile(BaseModel):
    name: str
    state: FileState = Field(description="`stale` if the ledger has a later file than this node")
    problem: str | None


class CatalogState(BaseModel):
    version: int
    published_at: str
    serving: int = Field(description="The version on this node; lower if the latest fails here")
    currency: str
    exchanges: list[str]
    counts: dict[str, int]
    edited: int = Field(description="Objects that differ from the file")
    file: CatalogFile


class CatalogVersion(BaseModel):
    version: int
    published_at: str
    source: Origin
    summary: str
    changes: int = Field(description="Objects added, changed or removed")
    author: str | None = Field(description="The token's name. Null for a file, or if unknown")


class ChangedField(BaseModel):
    path: str = Field(description="Empty for the whole object")
    before: Any
    after: Any


class ChangedObject(BaseModel):
    object: str
    change: Literal["added", "changed", "removed"]
    fields: list[ChangedField]


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    total: int
    limit: int
    offset: int


class Versions(Page[CatalogVersion]):
    """A page of the history, latest first."""


class Diff(Page[ChangedObject]):
    old: int = Field(alias="from")
    to: int
