"""The HTTP replies to bid requests, and their metrics."""

import hmac
import logging
from functools import cached_property
from http import HTTPStatus
from typing import NamedTuple, Self
from urllib.parse import parse_qsl

import deflate
import orjson

from app.control.loop import Control
from app.engine.body_batch import MAX_BATCH, Bodies
from app.engine.driver import BatchOptions
from app.engine.endpoints import ExchangeEndpoint
from app.metrics import definitions
from app.notices.handler import NoticeHandler
from app.openrtb.decoding import TooLargeError
from app.openrtb.repair import MalformedError
from bidder_core.jit.decorators import NONE
from bidder_core.reasons import Reason

log = logging.getLogger(__name__)

Headers = list[tuple[bytes, bytes]]


def header(headers: Headers, name: bytes) -> bytes:
    """Return the first header with this name in lower case, or nothing."""
    return next((value for key, value in headers if key == name), b"")


def header_lines(headers: Headers) -> bytes:
    """Return the headers as they are sent."""
    return b"".join(b"%b: %b\r\n" % pair for pair in headers)


class ResponseHeaders:
    """A response's status and headers, but for its date and length."""

    def __init__(self, status: int, *headers: tuple[bytes, bytes]) -> None:
        self.status, self.headers = status, list(headers)
        phrase = HTTPStatus(status).phrase.encode()
        self.text = b"HTTP/1.1 %d %b\r\n%b" % (status, phrase, header_lines(self.headers))


Reply = tuple[ResponseHeaders, bytes]

_VERSION = (b"x-openrtb-version", b"2.6")
_JSON = (b"content-type", b"application/json")
_GZIP = (b"content-encoding", b"gzip")
_CONTENT_TYPES = b"application/json", b"application/octet-stream", b"application/x-protobuf"
"""A request with either of the last two may be protobuf, and is then answered with the same one."""


def _heads(content_type: bytes, *, fills_no_bids: bool) -> list[ResponseHeaders]:
    """Return the head of a reply for each Reason."""
    with_body = (b"content-type", content_type), _VERSION
    status, headers = (200, with_body) if fills_no_bids else (204, (_VERSION,))
    why_not = ((b"x-no-bid-reason", reason.label.encode()) for reason in list(Reason)[: Reason.BID])
    return [
        *(ResponseHeaders(status, *headers, why) for why in why_not),
        ResponseHeaders(200, *with_body),
    ]


PLAIN_HEADS = [
    head
    for content_type in _CONTENT_TYPES
    for fills_no_bids in (False, True)
    for head in _heads(content_type, fills_no_bids=fills_no_bids)
]
"""The heads of the usual replies. `_first_head` says where those of a batch start."""
OWN_REPLY = NONE
"""It stands in place of the reason of a request whose reply is not a plain one."""
_NO_BID_SERIES = [(definitions.NO_BIDS, reason.label) for reason in Reason]
_BID_REASON = Reason.BID.value
_NOTHING = Bodies.of([b""] * MAX_BATCH)
_UNKNOWN_EXCHANGE = "(unknown)"
_FAULT = "no bid, because of a fault in the bidder"


def _secret(headers: Headers, query: bytes) -> bytes:
    """Return the secret that a request gives, as a bearer token or in its query."""
    scheme, _, given = header(headers, b"authorization").partition(b" ")
    if scheme.lower() != b"bearer":
        # Secrets are often base64 and pasted as they are, so a plus is not a space.
        pairs = parse_qsl(query.decode("latin-1").replace("+", "%2B"))
        given = dict(pairs).get("secret", "").encode()
    return given.strip()


def _accepts_gzip(headers: Headers) -> bool:
    """Return whether `Accept-Encoding` allows gzip."""
    for offer in header(headers, b"accept-encoding").lower().replace(b" ", b"").split(b","):
        coding, _, weight = offer.partition(b";q=")
        if coding == b"gzip":
            return not weight or bool(weight.strip(b"0."))
    return False


class Caller(NamedTuple):
    """What a request's head says of the exchange that sent it."""

    name: str
    secret: bytes
    accepts_gzip: bool
    has_gpc_header: bool = False
    """Whether the browser, or a server for it, sent Global Privacy Control."""
    content_type: int = 0
    """Its place in `_CONTENT_TYPES`. Any other type stands for JSON."""

    @classmethod
    def of(cls, name: str, headers: Headers, query: bytes) -> Self:
        """Read the caller from a request for the exchange with this name."""
        has_gpc_header = header(headers, b"sec-gpc").strip() == b"1"
        given = header(headers, b"content-type").partition(b";")[0].strip().lower()
        content_type = _CONTENT_TYPES.index(given) if given in _CONTENT_TYPES else 0
        return cls(
            name, _secret(headers, query), _accepts_gzip(headers), has_gpc_header, content_type
        )


class Outgoing(NamedTuple):
    """The replies to a batch. Most are plain: the head of their reason, and their response."""

    reasons: list[int]
    """It has OWN_REPLY for each request in `others`."""
    responses: Bodies
    others: dict[int, Reply]
    first_head: int = 0
    """Where the heads of its reasons start in PLAIN_HEADS."""

    def reply(self, at: int) -> Reply:
        """Return the reply to one request."""
        return self.others.get(at) or (
            PLAIN_HEADS[self.first_head + self.reasons[at]],
            self.responses[at],
        )

    def set(self, at: int, reply: Reply) -> None:
        """Give one request a reply that is not a plain one."""
        self.reasons[at], self.others[at] = OWN_REPLY, reply


def _first_head(content_type: int, *, fills_no_bids: bool) -> int:
    """Return where the heads for a content type and a form of no-bid start in PLAIN_HEADS."""
    return (2 * content_type + fills_no_bids) * len(Reason)


def _compress(outgoing: Outgoing, at: int) -> None:
    """Put one bid in gzip. If that fails, it keeps its plain reply, and so do the others."""
    head, body = outgoing.reply(at)
    try:
        body = bytes(deflate.gzip_compress(body, 1))
    except Exception:
        log.exception("a reply was sent in its plain form, because of a fault in the bidder")
    else:
        outgoing.set(at, (ResponseHeaders(head.status, *head.headers, _GZIP), body))


class Replies:
    """Answers bid requests, whichever way they came in, and counts each outcome."""

    def __init__(self, control: Control) -> None:
        self._bidder, self._metrics = control.bidder, control.metrics
        self._control = control
        for series in _NO_BID_SERIES[: Reason.BID]:
            self._metrics.add(series, 0)

    def to(self, caller: Caller, bodies: Bodies, received_at: float, *, is_shed: bool) -> Outgoing:
        """Answer a batch of whole requests, and count them."""
        count = bodies.count
        if self.is_refused(caller):
            refusals = {at: self.refuse_caller(caller) for at in range(count)}
            return Outgoing([OWN_REPLY] * count, _NOTHING, refusals)
        endpoint = self._bidder.endpoints[caller.name]
        fills_no_bids = endpoint.exchange.no_bid_status == 200
        options = BatchOptions(
            caller.has_gpc_header, caller.content_type > 0, fills_no_bids, is_shed
        )
        reason = Reason.OVERLOADED
        try:
            # A shed request is still read, if its reply needs its id or it may have feedback.
            if not is_shed or fills_no_bids or endpoint.dialect_name:
                return self._bid(caller, endpoint, bodies, received_at, options)
        except Exception:
            log.exception(_FAULT)
            reason = Reason.INTERNAL_ERROR
        self._metrics.observe_latency(self._bidder.clock() - received_at, count)
        self._count(caller, reason, count)
        return Outgoing([reason.value] * count, _NOTHING, {})

    def _bid(
        self,
        caller: Caller,
        endpoint: ExchangeEndpoint,
        bodies: Bodies,
        received_at: float,
        options: BatchOptions,
    ) -> Outgoing:
        """Bid on a batch, and count the outcomes."""
        bidder = self._bidder
        answers = bidder.answer_batch(bodies, endpoint, received_at, None, options)
        reasons = answers.reasons
        first_head = _first_head(caller.content_type, fills_no_bids=options.fills_no_bids)
        outgoing = Outgoing(reasons, answers.responses, {}, first_head)
        for at, error in answers.errors.items():
            if isinstance(error, MalformedError):
                outgoing.set(at, self.refuse_body(caller, error))
            else:
                log.error(_FAULT, exc_info=error)
        answered = bodies.count - len(outgoing.others)
        self._metrics.observe_latency(bidder.clock() - received_at, answered)
        self._metrics.add_to_each(definitions.BIDS, answers.line_item_ids)
        for reason in set(reasons) - {OWN_REPLY}:
            self._count(caller, reason, reasons.count(reason))
        if answers.feedback_count:
            self._take_feedback(endpoint, answers.feedback_count)
        compressed = endpoint.exchange.gzip and caller.accepts_gzip
        bids = (
            [at for at, reason in enumerate(reasons) if reason == _BID_REASON] if compressed else ()
        )
        if options.takes_protobuf and answers.protobuf_count < bodies.count:
            self._answer_json_as_json(outgoing, fills_no_bids=options.fills_no_bids)
        for at in bids:
            _compress(outgoing, at)
        return outgoing

    @cached_property
    def _notice_handler(self) -> NoticeHandler:
        return NoticeHandler(self._control)

    def _take_feedback(self, endpoint: ExchangeEndpoint, count: int) -> None:
        """Settle the feedback of the last batch. A fault in it does not cost the batch its bids."""
        output = self._bidder.driver.workspace.output
        try:
            self._notice_handler.take_feedback(output.text.data, output.feedback[:count], endpoint)
        except Exception:
            log.exception("feedback was not taken, because of a fault in the bidder")

    def _answer_json_as_json(self, outgoing: Outgoing, *, fills_no_bids: bool) -> None:
        """Give JSON's content type to the replies whose requests were JSON under another type."""
        is_protobuf = self._bidder.driver.workspace.output.results["is_protobuf"].tolist()
        first_head = _first_head(0, fills_no_bids=fills_no_bids)
        for at, reason in enumerate(outgoing.reasons):
            if reason != OWN_REPLY and not is_protobuf[at]:
                outgoing.set(at, (PLAIN_HEADS[first_head + reason], outgoing.responses[at]))

    def _count(self, caller: Caller, reason: int, count: int) -> None:
        """Count some requests that had the same outcome."""
        is_bid = reason == _BID_REASON
        self._metrics.add((definitions.REQUESTS, caller.name, "bid" if is_bid else "no_bid"), count)
        if not is_bid:
            self._metrics.add(_NO_BID_SERIES[reason], count)

    def is_refused(self, caller: Caller) -> bool:
        """Return whether the exchange is unknown, or its secret is wrong."""
        if (endpoint := self._bidder.endpoints.get(caller.name)) is None:
            return True
        secret = endpoint.exchange.secret
        return bool(secret and not hmac.compare_digest(caller.secret, secret.encode().strip()))

    def refuse_caller(self, caller: Caller) -> Reply:
        """Return the 404 or the 401 for a caller that `is_refused`."""
        if caller.name not in self._bidder.endpoints:
            cause = "the catalog has no such exchange"
            return self._refuse(_UNKNOWN_EXCHANGE, "unknown_exchange", 404, cause)
        cause = "give the exchange's secret as a bearer token or as ?secret="
        return self._refuse(
            caller.name, "unauthorized", 401, cause, (b"www-authenticate", b"Bearer")
        )

    def refuse_body(self, caller: Caller, error: MalformedError) -> Reply:
        """Return the 413 or the 400 for a body that cannot be answered."""
        if isinstance(error, TooLargeError):
            return self._refuse(caller.name, "too_large", 413, str(error))
        return self._refuse(caller.name, "malformed", 400, str(error))

    def _refuse(
        self, name: str, outcome: str, status: int, cause: str, *headers: tuple[bytes, bytes]
    ) -> Reply:
        """Count a refusal, and return its reply."""
        self._metrics.add((definitions.REQUESTS, name, outcome))
        return ResponseHeaders(status, _JSON, *headers), orjson.dumps({"error": cause})
