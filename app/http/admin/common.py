"""Parameters and answers that the API's routes share."""

from typing import Annotated, Any

from fastapi import Header, Path, Query, Request, Response

from app.catalog_service.protocol import Reply

Id = Annotated[int, Path(alias="id", ge=0)]
Limit = Annotated[int, Query(ge=1, le=500)]
Offset = Annotated[int, Query(ge=0, lt=2**53)]
IfMatch = Annotated[
    str | None, Header(description="The ETag that you read. If it has changed since, you get 412")
]


def is_admin(request: Request) -> bool:
    return bool(request.state.role == "admin")


def version_in(if_match: str | None) -> str | None:
    """A proxy that compresses makes an ETag weak, and people leave its quotes out."""
    return if_match and if_match.strip().removeprefix("W/").strip('"')


def respond(reply: Reply, status: int = 200, media_type: str = "application/json") -> Response:
    headers = None if reply.version is None else {"etag": f'"{reply.version}"'}
    return Response(memoryview(reply.body), status, headers, media_type if reply.body else None)


def json_of(schema: dict[str, Any] | str, **more: Any) -> dict[str, Any]:
    """For OpenAPI, where a route leaves the parsing or the writing to the keeper."""
    described = {"$ref": f"#/components/schemas/{schema}"} if isinstance(schema, str) else schema
    return {"content": {"application/json": {"schema": described, **more}}}


def takes(schema: dict[str, Any] | str, **more: Any) -> dict[str, Any]:
    return {"requestBody": {"required": True, **json_of(schema, **more)}}
