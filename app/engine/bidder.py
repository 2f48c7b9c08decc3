"""A bid request's bytes in, a response's bytes out. Nothing here waits."""

import math
import random
from collections.abc import Callable, Sequence
from urllib.parse import urlsplit

import orjson
from msgspec import Struct

from app.engine.bids import BidWriter, Outlet, Sale
from app.engine.blocks import Block, Blocks
from app.engine.facts import FactEncoder
from app.engine.kernel import Kernel
from app.engine.keyring import Keyring, UserHasher
from app.engine.offers import OPEN_MARKET, OfferMaker, Offers
from app.engine.packing import Facts, fact
from app.engine.plan import Plan
from app.engine.segments import SegmentStore
from app.engine.state import LiveState
from app.engine.tokens import Tokens
from app.names import is_loopback
from app.openrtb.decoding import decode_request
from app.openrtb.features import setting_of, view_and_completion_rates
from app.openrtb.local_time import offset_ranges, utc_offset_minutes
from app.openrtb.privacy import PrivacyRules
from app.openrtb.request import BidRequest, Impression
from app.openrtb.visit import Visit, read_visit
from bidder_core.context import MAX_WINNERS
from bidder_core.market.studies import Outcome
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

    visit: Visit
    impression: Impression
    reason: Reason
    facts: Facts
    offers: Offers | None
    candidates: int | None
    """None if the kernel was not reached."""


Observer = Callable[[Trace], None]


class Bidder:
    def __init__(
        self,
        plan: Plan,
        state: LiveState,
        keyring: Keyring,
        public_url: str,
        clock: Callable[[], float],
        seed: int | None = None,
    ) -> None:
        """It bids once the control loop has leased its budgets."""
        self.state, self.clock = state, clock
        self.hash_user = UserHasher(keyring)
        self.tokens = Tokens(keyring, clock())
        self.segments = SegmentStore()
        self.on_low_budget: Callable[[], None] = lambda: None
        self._public_url = public_url.rstrip("/")
        url = urlsplit(public_url)
        self._has_secure_urls = url.scheme == "https" or is_loopback(url.hostname or "")
        self._seeds = random.Random(seed)
        offset_ranges()
        self.serve(plan)

    def serve(self, plan: Plan) -> None:
        """Swap a plan in. Its kernel needs a tick before the next request."""
        self.plan = plan
        self.kernel = Kernel(plan.compiled, self.state, self._seeds.getrandbits(64))
        self.outlets = {name: Outlet(exchange) for name, exchange in plan.exchanges.items()}
        self._writer = BidWriter(plan, self.state, self._public_url, self.kernel.scratch.candidates)
        self._privacy = PrivacyRules(plan.header.privacy.tcf_vendor_id)
        self._encoder = FactEncoder(plan)
        self._blocks = Blocks(plan.compiled.slots)
        self._offers = OfferMaker(plan, self._blocks)
        self._buyers = plan.compiled.tables.line_items["buyer"].tolist()

    def answer(
        self, body: bytes, outlet: Outlet, received_at: float, observe: Observer | None = None
    ) -> Answer:
        """Raises MalformedError. With `observe`, even line items that cannot win are valued."""
        request = decode_request(body)
        now, exchange, currencies = self.clock(), outlet.exchange, self._offers.currencies
        deadline = math.inf
        if request.tmax > 0:
            deadline = received_at + (request.tmax - exchange.network_ms) / 1000
        currency = currencies.for_bids(request.cur)
        obstacle = (
            Reason.TOO_LATE if now >= deadline else self._obstacle(request, exchange.seat, now)
        )
        if obstacle is not None or currency is None:
            return Answer(request.id, Reason.UNKNOWN_CURRENCY if obstacle is None else obstacle)

        visit = read_visit(request, self._privacy, now)
        user = self.hash_user(visit.user_ids[0]) if visit.user_ids else 0
        hold_until, rate = math.ceil(now + exchange.hold_seconds), currencies.rates[currency]
        sale = Sale(
            outlet,
            now,
            hold_until,
            user,
            request.test != 0,
            currency,
            rate,
            self.tokens,
            [],
            [],
            [],
        )
        reason = self._bid_on_impressions(visit, sale, observe)
        if not sale.bids:
            return Answer(request.id, reason)
        if self.clock() >= deadline:
            self._withdraw(sale)
            return Answer(request.id, Reason.TOO_LATE)
        bids = ",".join(sale.bids)
        response = (
            f'{{"id":{orjson.dumps(request.id).decode()},"bidid":"{sale.bid_ids[0]}"'
            f',"cur":"{currency}","seatbid":[{{"bid":[{bids}]{outlet.seat_member}}}]}}'
        )
        return Answer(request.id, reason, response.encode(), sale.line_item_ids)

    def _obstacle(self, request: BidRequest, seat: str | None, now: float) -> Reason | None:
        if self.state.is_stopped:
            return Reason.STOPPED
        if now >= self.state.bids_until:
            return Reason.LEDGER_UNAVAILABLE
        if request.unreadable:
            return Reason.UNREADABLE_RESTRICTION
        if (request.wseat and seat not in request.wseat) or seat in request.bseat:
            return Reason.SEAT_BLOCKED
        return None

    def _withdraw(self, sale: Sale) -> None:
        holds = self.state.holds[sale.hold_until]
        self.state.release([holds.pop(bid_id) for bid_id in sale.bid_ids])
        for bid_id in sale.bid_ids:
            self.state.tell(bid_id, Outcome.VOID)

    def _bid_on_impressions(self, visit: Visit, sale: Sale, observe: Observer | None) -> Reason:
        request = visit.request
        loaded = self.segments.of(map(self.hash_user, visit.user_ids)) if self.segments else ()
        shared_facts = self._encoder.of_visit(visit, sale.outlet.exchange, loaded)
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
        visit: Visit,
        sale: Sale,
        shared_facts: Facts,
        pods: dict[str, Facts],
        is_exhaustive: bool,
    ) -> Trace:
        """`pods` blocks, for each pod, the advertisers that are in it already."""
        request, exchange, kernel = visit.request, sale.outlet.exchange, self.kernel
        if impression.unreadable:
            return Trace(visit, impression, Reason.UNREADABLE_RESTRICTION, b"", None, None)
        if impression.secure and not self._has_secure_urls:
            return Trace(visit, impression, Reason.INSECURE_NOTICE_URL, b"", None, None)
        offers = self._offers.offers(request, impression, exchange.seat, sale.currency)
        if not offers.terms:
            return Trace(visit, impression, offers.obstacle, b"", offers, None)

        deals = (impression.pmp or request.pmp or OPEN_MARKET).deals
        facts = shared_facts + self._encoder.of_impression(impression, deals)
        facts += self._blocks.of_impression(impression, request.cattax)
        is_stream = impression.video or impression.audio
        pod_ids, pod_ads, pod_seconds = _pods_of(impression) if is_stream else _NOT_IN_A_POD
        for pod in pod_ids:
            facts += pods.setdefault(pod, b"")
        if len(facts) > kernel.max_fact_bytes:
            return Trace(visit, impression, Reason.OVER_LIMIT, b"", offers, None)
        given = impression.qty or (impression.ext and impression.ext.qty)
        quantity = given.multiplier if given else 1.0
        view_rate, completion_rate = view_and_completion_rates(impression)
        size, place, placement = setting_of(visit, impression)
        described = (
            sale.now,
            sale.user,
            utc_offset_minutes(visit),
            view_rate,
            completion_rate,
            exchange.view_risk_premium,
            quantity,
            sale.currency_rate,
            len(pod_ids),
            pod_ads,
            pod_seconds,
            sale.is_test,
            is_exhaustive,
            sale.hold_until,
            sale.outlet.checksum,
            size,
            place,
            placement,
        )
        winners, candidates, reason, wants_refill = kernel.decide(facts, offers.numbers, described)
        if wants_refill:
            self.on_low_budget()
        for at in range(winners):
            winner = kernel.winner(at)
            bid_id = f"{self.state.bid_prefix}{winner[0]:012x}"
            self.state.holds[sale.hold_until][bid_id] = winner[-1]
            self._writer.add_bid(
                bid_id, winner, sale, impression.id, offers.terms[winner[4]], quantity
            )
            for pod in pod_ids:
                pods[pod] += fact(self._buyers[winner[2]], Block.POD)
        return Trace(visit, impression, _REASONS[reason], facts, offers, candidates)


def _pods_of(impression: Impression) -> tuple[list[str], int, float]:
    """The pods that the impression is in; and a dynamic pod's most ads and seconds.

    If it offers both video and audio, the limits of both hold.
    """
    pod_ids, most_ads, seconds = [], 0, math.inf
    for stream in (impression.video, impression.audio):
        if stream is None:
            continue
        if stream.poddur > 0 or stream.maxseq > 0:
            most_ads = min(most_ads or MAX_WINNERS, max(stream.maxseq, 0) or MAX_WINNERS)
            seconds = min(seconds, stream.poddur or math.inf)
            pod_ids.append(stream.podid or f"\n{impression.id}")
        elif stream.podid or stream.sequence:
            # Before 2.6, the impressions of a request's one pod have a sequence number.
            pod_ids.append(stream.podid)
    return pod_ids, most_ads, seconds
