"""The express path: ordinary requests are answered in batches, by compiled code.

It gives the same answers as the general path. When the compiled code meets a value that it has not
seen, it stops; the general code works out what the value means, and it goes on. It declines what
is unusual: several impressions, anything that needs repair, or a user id that is not plain.
"""

import math
import struct
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import orjson

from app.engine.bids import BidWriter, ExchangeEndpoint
from app.engine.body_batch import Bodies
from app.engine.byte_cache import remember
from app.engine.fastpath.batch import DONE, NO_ROOM, Wire, answer_batch, boxed
from app.engine.fastpath.groups import Groups
from app.engine.fastpath.layout import BATCH, Group
from app.engine.fastpath.templates import make_template
from app.engine.kernel import Kernel
from app.engine.offers import quantity_of
from app.engine.worker_state import WorkerState
from app.openrtb.decoding import decode_request
from app.openrtb.privacy import PrivacyRules
from app.openrtb.visit import RequestContext, read_visit
from bidder_core.decision.decide import decide
from bidder_core.decision.records import HOLD
from bidder_core.jit.decorators import fields
from bidder_core.jit.intrinsics import address_of
from bidder_core.reasons import Reason

_FIRST_OUTPUT_BYTES = 2**17
_MOST_MISSES = 64
"""For one request. Each costs a new scan, so beyond this the general path is the quicker."""
_GIVEN = fields(BATCH).index("deadline") + 1
_begin_batch = struct.Struct(f"5q3d{8 * (len(fields(BATCH)) - _GIVEN)}x").pack_into
"""Sets a BATCH's fields up to its deadline, and clears the rest."""
_read_outcome = struct.Struct(f"{8 * (_GIVEN - 1)}xdqq").unpack_from
"""Its deadline, bids and wants_refill."""


class Answers(NamedTuple):
    reasons: list[int]
    """A Reason for each request, or DECLINED."""
    bodies: Bodies
    """Empty where there is no bid."""
    line_item_ids: list[int]
    """Of all the bids."""
    wants_refill: bool


class Express:
    def __init__(
        self,
        wire: Wire,
        groups: Groups,
        privacy: PrivacyRules,
        writer: BidWriter,
        kernel: Kernel,
        state: WorkerState,
        clock: Callable[[], float],
    ) -> None:
        self._wire, self._groups, self._privacy, self._writer = wire, groups, privacy, writer
        self._kernel, self._state, self._clock = kernel, state, clock
        self._box, self.decide_address = boxed(wire), address_of(decide, kernel.context)
        self._batch, self._holds = wire.batch.view("u1").data, wire.bids.holds.view("u1").data
        self._reasons, self._spans = wire.requests.reasons.data, wire.requests.response_spans
        self._serials, self._line_items = wire.bids.serials.data, wire.bids.line_items.data
        self._line_item_ids = kernel.line_item_ids
        self._out = np.zeros(_FIRST_OUTPUT_BYTES, np.uint8)
        self._requests = Bodies.of([])
        self.memo, self.misses = wire.reader.memo, 0

    def answer(
        self, bodies: Bodies, endpoint: ExchangeEndpoint, received_at: float, secrets: bytes
    ) -> Answers:
        """At most MAX_BATCH requests. `secrets` are those of `Tokens.sealing`."""
        count, state, now = bodies.count, self._state, self._clock()
        hold_until, self._requests = endpoint.hold_until(now), bodies
        obstacle = state.obstacle(now) or Reason.BID
        header = count, endpoint.number, obstacle, hold_until, self.decide_address
        _begin_batch(self._batch, 0, *header, now, received_at, math.inf)
        try:
            if (need := self._run(secrets)) != DONE:
                self._meet_needs(need, endpoint, secrets)
        finally:  # Whatever the fault, what the kernel has taken must be given back in time.
            deadline, bids, wants_refill = _read_outcome(self._batch)
            if bids:
                serials = self._serials[:bids].tolist()
                state.holds.add(hold_until, serials, self._holds[: bids * HOLD.itemsize])
        ids = self._line_item_ids
        answers = Answers(
            self._reasons[:count].tolist(),
            Bodies(self._out, self._spans, count),
            [ids[row] for row in self._line_items[:bids].tolist()],
            bool(wants_refill),
        )
        if bids and (now := self._clock()) >= deadline:
            self._withdraw_late(answers, now, hold_until)
        return answers

    def request_id(self, at: int) -> str:
        """Of a request of the last batch that was not declined."""
        start, end = self._wire.requests.id_spans[at].tolist()
        return str(orjson.loads(self._requests.data[start:end].data))

    def _run(self, secrets: bytes) -> int:
        context, days, requests = self._kernel.context, self._state.days, self._requests
        return answer_batch(
            self._box, context, requests.data, requests.spans, secrets, days, self._out
        )

    def _meet_needs(self, need: int, endpoint: ExchangeEndpoint, secrets: bytes) -> None:
        batch, reader = self._wire.batch[0], self._wire.reader
        visit, last, misses = None, None, 0
        while need != DONE:
            if need == NO_ROOM:
                self._out = np.concatenate([self._out, self._out])
            else:
                at, group = int(batch["at"]), int(batch["group"])
                if visit is None or at != last:
                    request, last, misses = decode_request(self._requests[at]), at, 0
                    visit = read_visit(request, self._privacy, float(batch["now"]))
                misses, self.misses = misses + 1, self.misses + 1
                is_kept = remember(
                    reader.memo, reader.keys[group], self._entry(group, visit, endpoint)
                )
                if group == Group.TEMPLATE and not is_kept:
                    raise ValueError("a bid's markup is too large")
                if group != Group.TEMPLATE and (misses >= _MOST_MISSES or not is_kept):
                    batch["is_given_up"] = True
            need = self._run(secrets)

    def _entry(self, group: int, visit: RequestContext, endpoint: ExchangeEndpoint) -> bytes:
        batch, request = self._wire.batch[0], visit.request
        if group == Group.SEGMENT:
            return self._groups.segment_entry(int(batch["segment"]), visit)
        if group != Group.TEMPLATE:
            return self._groups.entry(group, visit, endpoint)
        at, (currency, offers) = int(batch["winner"]), self._groups.offers(request, endpoint)
        offer = offers.terms[self._kernel.scratch.winners["offer"][at]]
        winner, quantity = self._kernel.winner(at), quantity_of(request.imp[0])
        return make_template(self._writer, winner, offer, endpoint, currency, quantity)

    def _withdraw_late(self, answers: Answers, now: float, hold_until: int) -> None:
        requests, end = self._wire.requests, len(answers.line_item_ids)
        for at in reversed(range(answers.bodies.count)):
            first = int(requests.first_bids[at])
            if answers.bodies[at] and now >= requests.deadlines[at]:
                bid_ids = [self._state.bid_id(serial) for serial in self._serials[first:end]]
                self._state.withdraw(bid_ids, hold_until)
                answers.reasons[at], self._spans[at] = Reason.TOO_LATE, 0
                del answers.line_item_ids[first:end]
            end = first
