"""The HTTP replies to bid requests, and their metrics."""

import hmac
import logging
import zlib
from collections.abc import Sequence
from contextlib import suppress
from http import HTTPStatus
from typing import NamedTuple, Self
from urllib.parse import parse_qsl

import orjson

from app.control.loop import Control
from app.engine.bidder import Answer
from app.engine.bids import Outlet
from app.metrics import catalogue
from app.openrtb.decoding import TooLargeError, inflated, request_id_of
from app.openrtb.repair import MalformedError
from bidder_core.reasons import Reason
from bidder_core.wire.layout import DECLINED

log = logging.getLogger(__name__)

Headers = list[tuple[bytes, bytes]]


def header(headers: Headers, name: bytes) -> bytes:
    return next((value for key, value in headers if key == name), b"")


def header_lines(headers: Headers) -> bytes:
    return b"".join(b"%b: %b\r\n" % pair for pair in headers)


class Head:
    """A response's status and headers, but for its date and length."""

    def __init__(self, status: int, *headers: tuple[bytes, bytes]) -> None:
        self.status, self.headers = status, list(headers)
        phrase = HTTPStatus(status).phrase.encode()
        self.text = b"HTTP/1.1 %d %b\r\n%b" % (status, phrase, header_lines(self.headers))


Reply = tuple[Head, bytes]

_VERSION = (b"x-openrtb-version", b"2.6")
_JSON = (b"content-type", b"application/json")
_BID, _GZIPPED_BID = (
    Head(200, _JSON, _VERSION),
    Head(200, _JSON, _VERSION, (b"content-encoding", b"gzip")),
)
_WHY_NOT = [(b"x-no-bid-reason", reason.label.encode()) for reason in Reason]
_NO_CONTENT = [(Head(204, _VERSION, why), b"") for why in _WHY_NOT]
_NO_SEATS = [Head(200, _JSON, _VERSION, why) for why in _WHY_NOT]
_NO_BID_SERIES = [(catalogue.NO_BIDS, reason.label) for reason in Reason]
_UNKNOWN_EXCHANGE = "(unknown)"
_FAULT = "no bid, because of a fault in the bidder"


def _secret(headers: Headers, query: bytes) -> bytes:
    scheme, _, given = header(headers, b"authorization").partition(b" ")
    if scheme.lower() != b"bearer":
        # Secrets are often base64 and pasted as they are, so a plus is not a space.
        pairs = parse_qsl(query.decode("latin-1").replace("+", "%2B"))
        given = dict(pairs).get("secret", "").encode()
    return given.strip()


def _accepts_gzip(headers: Headers) -> bool:
    for offer in header(headers, b"accept-encoding").lower().replace(b" ", b"").split(b","):
        coding, _, weight = offer.partition(b";q=")
        if coding == b"gzip":
            return not weight or bool(weight.strip(b"0."))
    return False


class Sender(NamedTuple):
    """What a request's head says of the exchange that sent it."""

    name: str
    secret: bytes
    accepts_gzip: bool
    is_encoded: bool

    @classmethod
    def of(cls, name: str, headers: Headers, query: bytes) -> Self:
        is_encoded = bool(header(headers, b"content-encoding"))
        return cls(name, _secret(headers, query), _accepts_gzip(headers), is_encoded)


def _inflated_if_sound(body: bytes) -> bytes:
    with suppress(MalformedError):
        return inflated(body)
    return body


class Replies:
    def __init__(self, control: Control) -> None:
        self._bidder, self._metrics = control.bidder, control.metrics
        for series in _NO_BID_SERIES[: Reason.BID]:
            self._metrics.add(series, 0)

    def to(
        self, sender: Sender, bodies: list[bytes], received_at: float, *, is_shed: bool
    ) -> list[Reply]:
        """Answer a batch of whole requests, and count them."""
        if self.is_unwelcome(sender):
            return [self.turn_away(sender) for _ in bodies]
        outlet = self._bidder.outlets[sender.name]
        try:
            if not is_shed:
                return self._bid(sender, outlet, bodies, received_at)
            reason = Reason.OVERLOADED
        except Exception:
            log.exception(_FAULT)
            reason = Reason.INTERNAL_ERROR
        self._metrics.observe_latency(self._bidder.clock() - received_at, len(bodies))
        needs_id = outlet.exchange.no_bid_status != 204
        return [self._no_bid(outlet, reason, request_id_of(b) if needs_id else "") for b in bodies]

    def _bid(
        self, sender: Sender, outlet: Outlet, bodies: list[bytes], received_at: float
    ) -> list[Reply]:
        bidder, needs_id = self._bidder, outlet.exchange.no_bid_status != 204
        texts = list(map(_inflated_if_sound, bodies)) if sender.is_encoded else bodies
        reasons, responses, line_item_ids, _ = bidder.answer_ordinary(texts, outlet, received_at)
        self._metrics.observe_latency(
            bidder.clock() - received_at, len(bodies) - reasons.count(DECLINED)
        )
        replies = self._with_bids(sender, outlet, responses, line_item_ids)
        for at, reason in enumerate(reasons) if b"" in responses else ():
            if reason == DECLINED:
                replies[at] = self._by_general_path(sender, outlet, bodies[at], received_at)
            elif not responses[at]:
                request_id = bidder.express.request_id(at) if needs_id else ""
                replies[at] = self._no_bid(outlet, reason, request_id)
        return replies

    def _by_general_path(
        self, sender: Sender, outlet: Outlet, body: bytes, received_at: float
    ) -> Reply:
        try:
            answer = self._bidder.answer_any(body, outlet, received_at)
        except MalformedError as error:
            return self.refuse_body(sender, error)
        except Exception:
            log.exception(_FAULT)
            answer = Answer("", Reason.INTERNAL_ERROR)
        self._metrics.observe_latency(self._bidder.clock() - received_at)
        if not answer.body:
            return self._no_bid(outlet, answer.reason, answer.request_id)
        return self._with_bids(sender, outlet, [answer.body], answer.line_item_ids)[0]

    def _with_bids(
        self, sender: Sender, outlet: Outlet, responses: list[bytes], line_item_ids: Sequence[int]
    ) -> list[Reply]:
        """The replies for empty responses only keep their places."""
        if line_item_ids:
            count = len(responses) - responses.count(b"")
            self._metrics.add((catalogue.REQUESTS, sender.name, "bid"), count)
            self._metrics.add_to_each(catalogue.BIDS, line_item_ids)
        if outlet.exchange.gzip and sender.accepts_gzip:
            return [(_GZIPPED_BID, text and zlib.compress(text, 1, wbits=31)) for text in responses]
        return [(_BID, text) for text in responses]

    def _no_bid(self, outlet: Outlet, reason: int, request_id: str) -> Reply:
        self._metrics.add((catalogue.REQUESTS, outlet.exchange.id, "no_bid"))
        self._metrics.add(_NO_BID_SERIES[reason])
        if outlet.exchange.no_bid_status == 204:
            return _NO_CONTENT[reason]
        return _NO_SEATS[reason], orjson.dumps({"id": request_id, "seatbid": []})

    def is_unwelcome(self, sender: Sender) -> bool:
        if (outlet := self._bidder.outlets.get(sender.name)) is None:
            return True
        secret = outlet.exchange.secret
        return bool(secret and not hmac.compare_digest(sender.secret, secret.encode().strip()))

    def turn_away(self, sender: Sender) -> Reply:
        """One that is unwelcome."""
        if sender.name not in self._bidder.outlets:
            cause = "the catalog has no such exchange"
            return self._refuse(_UNKNOWN_EXCHANGE, "unknown_exchange", 404, cause)
        cause = "give the exchange's secret as a bearer token or as ?secret="
        return self._refuse(
            sender.name, "unauthorized", 401, cause, (b"www-authenticate", b"Bearer")
        )

    def refuse_body(self, sender: Sender, error: MalformedError) -> Reply:
        if isinstance(error, TooLargeError):
            return self._refuse(sender.name, "too_large", 413, str(error))
        return self._refuse(sender.name, "malformed", 400, str(error))

    def _refuse(
        self, name: str, outcome: str, status: int, cause: str, *headers: tuple[bytes, bytes]
    ) -> Reply:
        self._metrics.add((catalogue.REQUESTS, name, outcome))
        return Head(status, _JSON, *headers), orjson.dumps({"error": cause})
