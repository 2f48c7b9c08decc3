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
    """Return whether the caller has the admin token."""
    return bool(request.state.role == "admin")


def sees_secrets(request: Request) -> bool:
    """Return whether an answer shows secrets. An admin may ask that it does not."""
    return is_admin(request) and "hide-secrets" not in request.headers.get("prefer", "")


def version_in(if_match: str | None) -> str | None:
    """Return the version in an If-Match header. Proxies add `W/`, and people drop the quotes."""
    return if_match and if_match.strip().removeprefix("W/").strip('"')


def respond(reply: Reply, status: int = 200, media_type: str = "application/json") -> Response:
    """Turn the catalog service's reply into a response, with its version as the ETag."""
    headers = None if reply.version is None else {"etag": f'"{reply.version}"'}
    return Response(memoryview(reply.body), status, headers, media_type if reply.body else None)


def json_of(schema: dict[str, Any] | str, **more: Any) -> dict[str, Any]:
    """Describe a JSON body for OpenAPI, where the catalog service does the parsing or writing."""
    described = {"$ref": f"#/components/schemas/{schema}"} if isinstance(schema, str) else schema
    return {"content": {"application/json": {"schema": described, **more}}}


def takes(schema: dict[str, Any] | str, **more: Any) -> dict[str, Any]:
    """Describe a route's required JSON body for OpenAPI."""
    return {"requestBody": {"required": True, **json_of(schema, **more)}}
