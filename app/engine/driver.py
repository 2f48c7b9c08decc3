"""Calls the compiled path for a batch of requests, and does the few things that it asks of Python.

Those are repairing an irregular request, fitting the creative formats to a new shape of slot,
making the template of an ad that has not won before, and reporting to a dry run.
"""

import math
import struct
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple
from urllib.parse import urlsplit

import msgspec
import numpy as np

from app.common.normalise import is_loopback
from app.engine.batch import answer_batch
from app.engine.body_batch import Bodies
from app.engine.byte_cache import remember
from app.engine.decision_call import DecisionCall
from app.engine.dialects.table import REQUEST_SCHEMA
from app.engine.endpoints import ExchangeEndpoint
from app.engine.lookups import SOURCE_FEATURES, Medium
from app.engine.new_workspace import new_workspace, with_catalog, with_segments, with_user_records
from app.engine.offers.fitting import fitting_entry
from app.engine.request.reading import AS_JSON, AS_PROTOBUF
from app.engine.request.structs import RecordReader
from app.engine.response.declarations import RequestTerms
from app.engine.response.endings import endings_of
from app.engine.response.templates import TemplateMaker
from app.engine.response.writer import write_no_bids
from app.engine.segments.store import SegmentStore
from app.engine.serving.catalog import ServingCatalog
from app.engine.text.spans import Span, slice_of
from app.engine.text.unicode import Texts
from app.engine.traces import Observer, Tracer
from app.engine.worker_state import WorkerState
from app.engine.workspace import BATCH, Callbacks, Workspace, box_workspace
from app.openrtb.decoding import decode_request, inflated
from app.openrtb.protobuf_decoding import ProtobufDecoder, malformed_at
from app.openrtb.repair import MalformedError
from bidder_core.decision.decide import decide
from bidder_core.decision.records import HOLD
from bidder_core.jit.decorators import Array, fields
from bidder_core.jit.intrinsics import address_of
from bidder_core.reasons import Reason

_BATCH = struct.Struct("".join("d" if BATCH[name].kind == "f" else "q" for name in fields(BATCH)))
"""Python sets and reads a BATCH as a whole, since a field of a numpy record is slow to reach."""
_decode_protobuf = ProtobufDecoder(REQUEST_SCHEMA).decode


class BatchOptions(NamedTuple):
    """How a batch came, and how it is to be answered."""

    has_gpc_header: bool = False
    takes_protobuf: bool = False
    """Whether its content type is one that protobuf is sent with."""
    fills_no_bids: bool = False
    """Whether a request without a bid gets a response too."""
    is_shed: bool = False
    """Whether it is only read, for its ids and its feedback."""


class Answers(NamedTuple):
    """The answers to a batch. They are valid until the next one."""

    reasons: list[int]
    """For each request, Reason.BID or the furthest that any of its impressions got."""
    responses: Bodies
    """They are empty where there is no bid, unless no-bids are filled."""
    line_item_ids: list[int]
    """Those of all the bids."""
    errors: dict[int, Exception]
    """By request: a MalformedError, or a fault of the bidder. Its reason is INTERNAL_ERROR."""
    wants_refill: bool
    """Whether a lease or the log buffer is running low."""
    feedback_count: int
    """How many rows of the output's `feedback` the requests brought."""
    protobuf_count: int


class Driver:
    """Owns the workspace, which outlives every catalog."""

    def __init__(
        self,
        catalog: ServingCatalog,
        decision: DecisionCall,
        state: WorkerState,
        user_key: bytes,
        public_url: str,
    ) -> None:
        self._catalog, self._decision, self._state = catalog, decision, state
        self._texts, self._templates = Texts(SOURCE_FEATURES), TemplateMaker(public_url.rstrip("/"))
        self._calls: Counter[str] = Counter()
        # Compiled code has only the addresses of these, so they are kept here.
        self._repair_function = self._repair
        self._functions = self._fit_formats, self._make_template, self._note_value, self._observe
        url, callbacks = urlsplit(public_url), Callbacks(*map(id, self._functions))
        work = new_workspace(
            catalog.lookups,
            decision.scratch,
            self._texts.buffer,
            user_key,
            id(self._repair_function),
            callbacks,
        )._replace(
            has_secure_urls=url.scheme == "https" or is_loopback(url.hostname or ""),
            decide_address=address_of(decide, decision.context),
        )
        self._use(work)
        self.reader = RecordReader(work.request, self._texts)
        output, self._batch = work.output, work.batch.view(np.uint8).data
        self._endings, self._ending_bytes = b"", output.endings.reshape(-1).view(np.uint8).data
        self._reasons, self._serials = output.reasons.data, output.serials.data
        self._line_item_ids, self._holds = (
            output.line_item_ids.data,
            output.holds.view(np.uint8).data,
        )

    @property
    def python_calls(self) -> Counter[str]:
        """How often compiled code has needed Python, by the kind of need."""
        return self._calls + Counter(unicode=self._texts.conversions)

    def use_catalog(self, catalog: ServingCatalog, decision: DecisionCall) -> None:
        """Serve another catalog. The caches are keyed by content, so they stay as they are."""
        self._catalog, self._decision = catalog, decision
        self._use(with_catalog(self.workspace, catalog.lookups, decision.scratch))

    def use_segments(self, store: SegmentStore) -> None:
        """Look users up in other first-party segments."""
        self._use(with_segments(self.workspace, store))

    def use_user_records(self, memberships: Array, privacy_requests: Array) -> None:
        """Look users up in the cells of other tables."""
        self._use(with_user_records(self.workspace, memberships, privacy_requests))

    def use_signing_secrets(self, secrets: bytes) -> None:
        """Sign tokens with what `Tokens.signing_secrets` gives."""
        self.workspace.signing_secrets[:] = np.frombuffer(secrets, np.uint8)

    def _use(self, work: Workspace) -> None:
        """Make this the workspace that the kernel gets."""
        self.workspace, self._box = work, box_workspace(work)

    def answer(
        self,
        bodies: Bodies,
        endpoint: ExchangeEndpoint,
        received_at: float,
        clock: Callable[[], float],
        observer: Observer | None,
        options: BatchOptions,
    ) -> Answers:
        """Answer at most MAX_BATCH requests. With an observer, it is a dry run."""
        count, state, now = bodies.count, self._state, clock()
        self._bodies, self._endpoint, hold_until = bodies, endpoint, endpoint.hold_until(now)
        self._tracer = observer and Tracer(self.workspace, self.reader, observer)
        reason, is_dry_run = state.obstacle(now) or Reason.BID, observer is not None
        has_gpc_header, takes_protobuf, fills_no_bids, is_shed = options
        given = count, endpoint.number, Reason.OVERLOADED if is_shed else reason, hold_until
        flags, times = (is_dry_run, has_gpc_header, takes_protobuf), (now, received_at, math.inf)
        _BATCH.pack_into(self._batch, 0, *given, *flags, *times, 0, 0, 0, 0, 0)
        endings = endings_of(endpoint.dialect_name, int(1000 * max(now - received_at, 0)) + 1)
        if endings is not self._endings:
            self._endings = self._ending_bytes[:] = endings
        try:
            errors = self._run(bodies)
        finally:  # Even after an interrupt, what the decisions took must be given back in time.
            *_, earliest_deadline, _, bids, wants_refill, feedback, protobufs = _BATCH.unpack(
                self._batch
            )
            if bids:
                serials = self._serials[:bids].tolist()
                state.holds.add(hold_until, serials, self._holds[: bids * HOLD.itemsize])
        output, line_item_ids = self.workspace.output, self._line_item_ids[:bids].tolist()
        responses = Bodies(output.text.data, output.response_spans, count)
        reasons = self._reasons[:count].tolist()
        answers = Answers(
            reasons, responses, line_item_ids, errors, bool(wants_refill), feedback, protobufs
        )
        if bids and ((now := clock()) >= earliest_deadline or errors):
            self._withdraw_unsent(answers, now, hold_until)
        if fills_no_bids:
            write_no_bids(self._box)
        if reason is Reason.BID and not (is_dry_run or is_shed):
            sampler = state.traffic_sampler
            sampler.countdown -= count
            if sampler.countdown <= 0:
                sampler.take(bodies, output, bids, endpoint.exchange.id, now)
        return answers

    def request_id(self, at: int) -> str:
        """Return the id of a request of the last batch, or nothing if it could not be read."""
        output = self.workspace.output
        return str(output.text.data[slice_of(output.results["request_id"][at])].data, "utf-8")

    def _run(self, bodies: Bodies) -> dict[int, Exception]:
        """Call the kernel, and again after each request that fails. Return their errors."""
        errors: dict[int, Exception] = {}
        context, days = self._decision.context, self._state.days
        while True:
            try:
                answer_batch(self._box, context, bodies.data, bodies.spans, days)
            except Exception as error:
                work, at = self.workspace, int(self.workspace.batch["at"][0])
                if at == bodies.count:
                    raise
                errors[at], work.batch["at"] = error, at + 1
                work.output.reasons[at], work.output.response_spans[at] = Reason.INTERNAL_ERROR, 0
                if not isinstance(error, MalformedError):
                    work.scratch.values[:] = math.nan  # A decision may have been cut short.
            else:
                return errors

    def _withdraw_unsent(self, answers: Answers, now: float, hold_until: int) -> None:
        """Undo the bids of each request that failed, or whose answer would now be too late."""
        output, end = self.workspace.output, len(answers.line_item_ids)
        for at in reversed(range(answers.responses.count)):
            first, deadline, *_ = output.results[at].tolist()
            if first < end and (at in answers.errors or now >= deadline):
                bid_ids = [self._state.bid_id(serial) for serial in self._serials[first:end]]
                self._state.withdraw(bid_ids, hold_until)
                del answers.line_item_ids[first:end]
                if at not in answers.errors:
                    answers.reasons[at], output.response_spans[at] = Reason.TOO_LATE.value, 0
            end = first

    def _repair(self, body: Span, form: int) -> None:
        """Put a request in the text buffer as regular JSON. Raises MalformedError."""
        if form not in (AS_JSON, AS_PROTOBUF):
            raise malformed_at(form)
        self._calls["repair"] += 1
        data = self._bodies.data[slice_of(body)].tobytes()
        request = decode_request(data) if form == AS_JSON else _decode_protobuf(inflated(data))
        self._texts.append(msgspec.json.encode(request))

    def _slot(self, medium: str) -> object:
        """Return the banner, video, audio or native object of the impression in hand."""
        return self.reader.medium(int(self.workspace.context["impression"][0]), medium)

    def _fit_formats(self, medium: int, _: int) -> None:
        """Cache the formats that fit one medium of the impression in hand."""
        self._calls["fit"] += 1
        name, work = Medium(medium).name.lower(), self.workspace
        entry = fitting_entry(self._catalog.formats, name, self._slot(name))
        remember(work.fitting_formats, work.key, entry)

    def _make_template(self, winner: int, _: int) -> None:
        """Cache the template of one of the winners."""
        self._calls["template"] += 1
        work, scratch = self.workspace, self.workspace.scratch
        candidate = scratch.candidates[scratch.winners["candidate"][winner]]
        medium, quantity = (
            self._catalog.ads[candidate["ad"]].medium,
            scratch.impression["quantity"][0],
        )
        shapes_markup = work.offer_sources["markup_digest"][candidate["offer"]] != 0
        slot = self._slot(medium) if shapes_markup else None
        taxonomy, needs_dsa, encoding = work.context[["taxonomy", "needs_dsa", "encoding"]].item(0)
        billing_id = work.offer_sources["billing_id"].item(candidate["offer"])
        terms = RequestTerms(taxonomy, bool(needs_dsa), billing_id, encoding)
        template = self._templates.template(
            self._catalog, candidate, slot, self._endpoint, quantity, terms
        )
        remember(work.templates, work.key, template)

    def _note_value(self, source: int, span: Span) -> None:
        """Pass a feature's text on to the dry run."""
        assert self._tracer
        self._tracer.note_value(source, span)

    def _observe(self, reason: int, candidates: int) -> None:
        """Pass a decided impression on to the dry run."""
        assert self._tracer
        self._tracer.observe(reason, candidates)
