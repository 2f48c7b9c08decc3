"""`POST /bid`, as a plain ASGI application: FastAPI's per-request work costs more than a bid."""

import asyncio

from starlette.types import Receive, Scope, Send

from app.catalog.schema.sections import DEFAULT_EXCHANGE
from app.control.loop import Control
from app.http.bid_responses import Caller, Headers, Replies, Reply, ResponseHeaders, header
from app.http.cors import cors_headers
from app.http.load_shedding import LoadShedder, Queues, batches_of
from app.openrtb.decoding import TooLargeError
from app.openrtb.repair import MalformedError
from app.openrtb.request import MAX_BODY_BYTES

_PREFLIGHT_PASSED: Reply = ResponseHeaders(204), b""
_PREFLIGHT_REFUSED: Reply = (
    ResponseHeaders(405, (b"allow", b"POST"), (b"content-type", b"application/json")),
    b'{"error":"OPTIONS is answered only for a page in the exchange\'s allowed_origins"}',
)


async def _read_body(headers: Headers, receive: Receive) -> bytes:
    message = await receive()
    length = header(headers, b"content-length") if message.get("more_body") else b""
    if length.isdigit() and int(length) > MAX_BODY_BYTES:
        raise TooLargeError
    body = bytearray(message.get("body", b""))
    while message.get("more_body"):
        message = await receive()
        if "body" not in message:
            raise MalformedError("the connection closed before the body's end")
        body += message["body"]
        if len(body) > MAX_BODY_BYTES:
            raise TooLargeError
    return bytes(body)


class BidRoute:
    def __init__(self, control: Control) -> None:
        self._replies, self._clock = Replies(control), control.bidder.clock
        self._bidder = control.bidder
        self.shedder = LoadShedder(self._replies, self._clock)
        self._waiting: Queues[asyncio.Future[Reply]] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        name = scope["path"][len("/bid/") :] or DEFAULT_EXCHANGE
        endpoint, is_preflight = self._bidder.endpoints.get(name), scope["method"] == "OPTIONS"
        cors: Headers = []
        if endpoint and endpoint.exchange.allowed_origins:
            cors = cors_headers(endpoint.exchange, scope["headers"], is_preflight=is_preflight)
        if is_preflight:
            head, body = _PREFLIGHT_PASSED if cors else _PREFLIGHT_REFUSED
        else:
            head, body = await self._reply(name, scope, receive)
        length = [(b"content-length", b"%d" % len(body))] if body else []
        headers = head.headers + length + cors
        await send({"type": "http.response.start", "status": head.status, "headers": headers})
        await send({"type": "http.response.body", "body": body})

    async def _reply(self, name: str, scope: Scope, receive: Receive) -> Reply:
        caller = Caller.of(name, scope["headers"], scope["query_string"])
        if self._replies.is_refused(caller):
            return self._replies.refuse_caller(caller)
        try:
            body = await _read_body(scope["headers"], receive)
        except MalformedError as error:
            return self._replies.refuse_body(caller, error)
        loop = asyncio.get_running_loop()
        if not self._waiting:
            loop.call_soon(self._answer, self._clock())
        bodies, futures = self._waiting.setdefault(caller, ([], []))
        bodies.append(body)
        futures.append(loop.create_future())
        return await futures[-1]

    def _answer(self, received_at: float) -> None:
        waiting, self._waiting = self._waiting, {}
        self.shedder.begin(received_at)
        for caller, bodies, futures in batches_of(waiting):
            outgoing = self.shedder.answer(caller, bodies)
            for at, future in enumerate(futures):
                if not future.cancelled():
                    future.set_result(outgoing.reply(at))
