"""A bid request's bytes in, a response's bytes out. Nothing here waits."""

import math
import random
from collections.abc import Callable, Sequence
from urllib.parse import urlsplit

from msgspec import Struct

from app.common.normalise import is_loopback
from app.engine.bids import BidContext, BidWriter, ExchangeEndpoint, as_json, response_text
from app.engine.blocks import Block, Blocks
from app.engine.body_batch import Bodies
from app.engine.facts import FactEncoder
from app.engine.fastpath.batch import Wire
from app.engine.fastpath.express import Answers, Express
from app.engine.fastpath.groups import Groups
from app.engine.fastpath.layout import DECLINED
from app.engine.fastpath.wiring import new_wire, rewired
from app.engine.kernel import Kernel
from app.engine.offers import OfferMaker, Offers, deals_of, pods_of, quantity_of
from app.engine.packing import Facts, fact
from app.engine.segments.store import SegmentStore
from app.engine.serving.catalog import ServingCatalog
from app.engine.tokens.codec import Tokens
from app.engine.tokens.keyring import Keyring, UserHasher
from app.engine.worker_state import WorkerState
from app.openrtb.decoding import decode_request
from app.openrtb.features import price_context_of, view_and_completion_rates
from app.openrtb.local_time import offset_ranges, utc_offset_minutes
from app.openrtb.privacy import PrivacyRules
from app.openrtb.request import Impression
from app.openrtb.visit import RequestContext, read_visit
from bidder_core.reasons import Reason

_REASONS = list(Reason)
_NOT_IN_A_POD: tuple[list[str], int, float] = [], 0, math.inf


class Answer(Struct, gc=False):
    request_id: str
    reason: Reason
    """Reason.BID, or the furthest that any impression got."""
    body: bytes = b""
    line_item_ids: Sequence[int] = ()


class Trace(Struct, gc=False):
    """One impression, just after it was decided. The kernel's arrays still describe it."""

    visit: RequestContext
    impression: Impression
    reason: Reason
    feature_values: Facts
    offers: Offers | None
    candidates: int | None
    """None if the kernel was not reached."""


Observer = Callable[[Trace], None]


class Bidder:
    def __init__(
        self,
        catalog: ServingCatalog,
        state: WorkerState,
        keyring: Keyring,
        public_url: str,
        clock: Callable[[], float],
        seed: int | None = None,
    ) -> None:
        """It bids once the control loop has leased its budgets."""
        self.state, self.clock = state, clock
        self.hash_user, self._user_key = UserHasher(keyring), keyring.user_key
        self.tokens = Tokens(keyring, clock())
        self.segments = SegmentStore()
        self.on_low_budget: Callable[[], None] = lambda: None
        self._public_url = public_url.rstrip("/")
        url = urlsplit(public_url)
        self._has_secure_urls = url.scheme == "https" or is_loopback(url.hostname or "")
        self._seeds = random.Random(seed)
        offset_ranges()
        self._bind(catalog)
        self._read_afresh()

    def serve(self, catalog: ServingCatalog) -> None:
        """Swap a plan in. Its kernel needs a tick before the next request."""
        before = self.catalog
        self._bind(catalog)
        if catalog.reads_requests_as(before):
            # Meeting every value afresh would take a busy worker's whole core for a while.
            self._use_wire(rewired(self._wire, catalog, before))
        else:
            self._read_afresh()

    def _bind(self, catalog: ServingCatalog) -> None:
        self.catalog = catalog
        self.kernel = Kernel(catalog.compiled, self.state, self._seeds.getrandbits(64))
        self.endpoints = {
            e.id: ExchangeEndpoint(e, number) for number, e in enumerate(catalog.exchanges.values())
        }
        self._writer = BidWriter(
            catalog, self.state, self._public_url, self.kernel.scratch.candidates
        )
        self._buyers = catalog.compiled.tables.line_items["buyer"].tolist()

    def _read_afresh(self) -> None:
        catalog = self.catalog
        self._privacy = PrivacyRules(catalog.header.privacy.tcf_vendor_id)
        self._blocks = Blocks(catalog.compiled.feature_index)
        self._offers = OfferMaker(catalog, self._blocks, has_secure_urls=self._has_secure_urls)
        self.forget_texts()

    def _use_wire(self, wire: Wire) -> None:
        self._wire: Wire = wire
        self.express = Express(
            wire, self._groups, self._privacy, self._writer, self.kernel, self.state, self.clock
        )

    def _renew_express(self) -> None:
        """It remembers the encoder's facts and reads the segments, so it goes when they do."""
        self._wired_segments = self.segments
        self._groups = Groups(self._encoder, self._blocks, self._offers)
        paths = self._groups.paths
        self._use_wire(new_wire(self.catalog, self._encoder, paths, self._user_key, self.segments))

    def forget_texts(self) -> None:
        """Have each text worked out again when it is next seen, and so told to the logs again."""
        self._encoder = FactEncoder(self.catalog, self.state.texts.append)
        self._renew_express()

    def answer(
        self,
        body: bytes,
        endpoint: ExchangeEndpoint,
        received_at: float,
        observe: Observer | None = None,
    ) -> Answer:
        """Raises MalformedError.

        With `observe` it is a dry run, as a test request is, in which every match is valued.
        """
        if observe is None:
            (reason,), responses, ids, _ = self.answer_ordinary(
                Bodies.of([body]), endpoint, received_at
            )
            if reason != DECLINED:
                return Answer(self.express.request_id(0), _REASONS[reason], responses[0], ids)
        return self.answer_any(body, endpoint, received_at, observe)

    def answer_ordinary(
        self, bodies: Bodies, endpoint: ExchangeEndpoint, received_at: float
    ) -> Answers:
        """By the express path. Those that it declines are for `answer_any`."""
        if self.segments is not self._wired_segments:
            self._renew_express()
        secrets = self.tokens.sealing(self.state.bid_prefix)
        answers = self.express.answer(bodies, endpoint, received_at, secrets)
        if answers.wants_refill:
            self.on_low_budget()
        return answers

    def answer_any(
        self,
        body: bytes,
        endpoint: ExchangeEndpoint,
        received_at: float,
        observe: Observer | None = None,
    ) -> Answer:
        """As `answer`, by the general path."""
        request = decode_request(body)
        now, exchange, currencies = self.clock(), endpoint.exchange, self._offers.currencies
        deadline = math.inf
        if request.tmax > 0:
            deadline = received_at + (request.tmax - exchange.network_ms) / 1000
        if now >= deadline:
            return Answer(request.id, Reason.TOO_LATE)
        currency = currencies.for_bids(request.cur) or ""
        obstacle = self.state.obstacle(now) or self._offers.refusal(
            request, exchange.seat, currency
        )
        if obstacle is not None:
            return Answer(request.id, obstacle)

        visit = read_visit(request, self._privacy, now)
        user = self.hash_user(visit.user_ids[0]) if visit.user_ids else 0
        hold_until, rate = endpoint.hold_until(now), currencies.rates[currency]
        is_test = request.test != 0 or observe is not None
        sale = BidContext(endpoint, now, hold_until, user, is_test, currency, rate)
        reason = self._bid_on_impressions(visit, sale, observe)
        if not sale.bids:
            return Answer(request.id, reason)
        if self.clock() >= deadline:
            self.state.withdraw(sale.bid_ids, hold_until)
            return Answer(request.id, Reason.TOO_LATE)
        bids = ",".join(sale.bids)
        response = response_text(as_json(request.id), sale.bid_ids[0], currency, endpoint, bids)
        return Answer(request.id, reason, response.encode(), sale.line_item_ids)

    def _bid_on_impressions(
        self, visit: RequestContext, sale: BidContext, observe: Observer | None
    ) -> Reason:
        request = visit.request
        loaded = self.segments.of(map(self.hash_user, visit.user_ids)) if self.segments else ()
        shared_facts = self._encoder.of_visit(visit, sale.endpoint.exchange, loaded)
        shared_facts += self._blocks.of_request(request)
        furthest = _REASONS[0]
        seen: set[str] = set()
        pods: dict[str, Facts] = {}
        for impression in request.imp:
            if impression.id not in seen:
                seen.add(impression.id)
                trace = self._bid_on(
                    impression, visit, sale, shared_facts, pods, observe is not None
                )
                if trace.reason > furthest:
                    furthest = trace.reason
                if observe:
                    observe(trace)
        return furthest

    def _bid_on(
        self,
        impression: Impression,
        visit: RequestContext,
        sale: BidContext,
        shared_facts: Facts,
        pods: dict[str, Facts],
        is_exhaustive: bool,
    ) -> Trace:
        """`pods` blocks, for each pod, the advertisers that are in it already."""
        request, exchange, kernel = visit.request, sale.endpoint.exchange, self.kernel
        if refusal := self._offers.refusal_of(impression):
            return Trace(visit, impression, refusal, b"", None, None)
        offers = self._offers.offers(request, impression, exchange.seat, sale.currency)
        if not offers.terms:
            return Trace(visit, impression, offers.obstacle, b"", offers, None)

        deals = deals_of(request, impression)
        feature_values = shared_facts + self._encoder.of_impression(impression, deals)
        feature_values += self._blocks.of_impression(impression, request.cattax)
        is_stream = impression.video or impression.audio
        pod_ids, pod_ads, pod_seconds = pods_of(impression) if is_stream else _NOT_IN_A_POD
        for pod in pod_ids:
            feature_values += pods.setdefault(pod, b"")
        if len(feature_values) > kernel.max_fact_bytes:
            return Trace(visit, impression, Reason.OVER_LIMIT, b"", offers, None)
        view_rate, completion_rate = view_and_completion_rates(impression)
        size, place, placement = price_context_of(visit, impression)
        described = (
            sale.now,
            sale.user,
            utc_offset_minutes(visit),
            view_rate,
            completion_rate,
            exchange.view_risk_premium,
            quantity_of(impression),
            sale.currency_rate,
            len(pod_ids),
            pod_ads,
            pod_seconds,
            sale.is_test,
            is_exhaustive,
            sale.hold_until,
            *(0, 0, 0, 0),
            sale.endpoint.checksum,
            size,
            place,
            placement,
        )
        winners, candidates, reason, wants_refill = kernel.decide(
            feature_values, offers.numbers, described
        )
        if wants_refill:
            self.on_low_budget()
        for at in range(winners):
            winner = kernel.winner(at)
            bid_id, offer = self.state.bid_id(winner[0]), offers.terms[winner[4]]
            self.state.holds.add(sale.hold_until, [winner[0]], winner[-1])
            self._writer.add_bid(bid_id, winner, sale, self.tokens, impression, offer)
            for pod in pod_ids:
                pods[pod] += fact(self._buyers[winner[2]], Block.POD)
        return Trace(visit, impression, _REASONS[reason], feature_values, offers, candidates)
