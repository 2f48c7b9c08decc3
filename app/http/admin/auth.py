"""Guards all of `/api/v1`: it checks the token, and the limits on a body.

FastAPI reads and parses a whole body before it runs a route's dependencies, so they are too late.
"""

import hmac
import re
from typing import Literal, NamedTuple

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.catalog_service.client import CALLER_NAME
from app.catalog_service.protocol import RefusedError
from app.http.admin.errors import refusal_response
from app.openrtb.json_depth import is_nested_beyond
from app.settings import READER_NAME

PREFIX = "/api/v1"
MAX_BODY_BYTES = 2**20
MAX_MODEL_BYTES = 8 * 2**20
MAX_NESTING = 64

Role = Literal["admin", "read"]

_POSTS_THAT_ONLY_READ = re.compile(
    f"{PREFIX}/(explain|custom-models/validate|forecasts|line-items/[^/]+/forecast)"
)
_UPLOADS = (f"{PREFIX}/custom-models/read", f"{PREFIX}/targeting/read")
"""Their bodies are files, which need not be JSON."""
_WITH_LARGE_BODIES = tuple(
    f"{PREFIX}/{start}"
    for start in (
        "custom-models",
        "line-items/",
        "targeting",
        "postal-code-lists",
        "deal-lists",
        "geo-radius-lists",
    )
)
_HEADERS = [(b"cache-control", b"no-store"), (b"x-content-type-options", b"nosniff")]


class Caller(NamedTuple):
    role: Role
    name: str


class ApiTokens(NamedTuple):
    """The admin tokens by name, and the read-only token if there is one."""

    admins: dict[str, str]
    read: str | None

    def caller_of(self, authorization: str) -> Caller | None:
        """Return the caller whom an Authorization header proves, or None."""
        scheme, _, given = authorization.partition(" ")
        token = given.strip().encode("latin-1") if scheme.lower() == "bearer" else b""
        if self.read and hmac.compare_digest(token, self.read.encode()):
            return Caller("read", READER_NAME)
        for name, known in self.admins.items():
            if hmac.compare_digest(token, known.encode()):
                return Caller("admin", name)
        return None


def only_reads(method: str, path: str) -> bool:
    """Return whether a call changes nothing, so that the read-only token may make it."""
    return method in ("GET", "HEAD") or (
        method == "POST" and bool(_POSTS_THAT_ONLY_READ.fullmatch(path))
    )


async def _read_body(path: str, declared: str, receive: Receive) -> bytes:
    """Read a whole body. Raises RefusedError if it is too large or too deeply nested."""
    limit = MAX_MODEL_BYTES if path.startswith(_WITH_LARGE_BODIES) else MAX_BODY_BYTES
    too_large = RefusedError(413, f"the body is over the limit of {limit:,} bytes")
    if declared.isdecimal() and int(declared) > limit:
        raise too_large
    chunks, size, is_more = [], 0, True
    while is_more:
        message = await receive()
        if message["type"] == "http.disconnect":
            raise RefusedError(400, "the connection closed before the body's end")
        chunks.append(message.get("body", b""))
        size, is_more = size + len(chunks[-1]), message.get("more_body", False)
        if size > limit:
            raise too_large
    body = b"".join(chunks)
    if path not in _UPLOADS and is_nested_beyond(body, MAX_NESTING):
        raise RefusedError(400, f"the body is nested more than {MAX_NESTING} levels deep")
    return body


class ApiGuard:
    """ASGI middleware that lets a call reach the API only with a token and a bounded body."""

    def __init__(self, app: ASGIApp, tokens: ApiTokens) -> None:
        self._app, self._tokens = app, tokens

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not scope.get("path", "").startswith(PREFIX):
            return await self._app(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                given = dict(message["headers"])
                message["headers"] = [*(dict(_HEADERS) | given).items()]
            await send(message)

        try:
            unread = [{"type": "http.request", "body": await self._admit(scope, receive)}]
        except RefusedError as refusal:
            return await refusal_response(refusal)(scope, receive, send_with_headers)

        async def receive_again() -> Message:
            return unread.pop() if unread else await receive()

        return await self._app(scope, receive_again, send_with_headers)

    async def _admit(self, scope: Scope, receive: Receive) -> bytes:
        """Check the caller's token, and return the body. Raises RefusedError."""
        headers = Headers(scope=scope)
        caller = self._tokens.caller_of(headers.get("authorization", ""))
        if caller is None:
            raise RefusedError(401, "send the admin token as Authorization: Bearer TOKEN")
        if caller.role == "read" and not only_reads(scope["method"], scope["path"]):
            raise RefusedError(403, "this token can only read")
        scope.setdefault("state", {})["role"] = caller.role
        CALLER_NAME.set(caller.name)
        MutableHeaders(scope=scope)["content-type"] = "application/json"  # `curl -d` says a form.
        return await _read_body(scope["path"], headers.get("content-length", ""), receive)
