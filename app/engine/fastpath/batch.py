"""The express path's kernel: it scans, describes, decides and answers a batch of requests."""

from typing import NamedTuple

from app.engine.fastpath.layout import DECLINED, MISSED, Bids, Group, Reader, Requests, Role
from app.engine.fastpath.reading import deadline_of, describe, gather
from app.engine.fastpath.scanner import scan
from app.engine.fastpath.writing import fill_payload, find_template, write_bid
from app.engine.tokens.sign import TokenSigner, sign_token
from bidder_core.decision.context import Context, Scratch
from bidder_core.jit.decorators import NONE, Array, Box, kernel, step
from bidder_core.jit.intrinsics import Buffer, borrow, call_decide, copy_bytes, word_at
from bidder_core.reasons import Reason

DONE, NO_ROOM = 0, 1


class Wire(NamedTuple):
    batch: Array
    requests: Requests
    bids: Bids
    reader: Reader
    signer: TokenSigner
    uses_models: Array
    """For each ad, whether its text depends on the leaves that its models reach."""


@kernel
def boxed(wire: Wire) -> Box[Wire]:
    """Put the buffers in a `Box`. The cache of `box` must name no type from outside the core."""
    return Box(wire)  # type: ignore[no-untyped-call]


@step
def _read(wire: Wire, text: Buffer, spans: Array, scratch: Scratch) -> int:
    batch, reader, requests = wire.batch[0], wire.reader, wire.requests
    start, end = spans[batch.at, 0], spans[batch.at, 1]
    if batch.is_given_up or end - start > reader.setup[0].most_bytes:
        return DECLINED
    count = scan(reader.scanner, text, start, end)
    if count == NONE or not gather(reader, text, count):
        return DECLINED
    request_id = reader.scanner.values[reader.found[Role.REQUEST_ID.value]]
    requests.id_spans[batch.at, 0], requests.id_spans[batch.at, 1] = (
        request_id.start,
        request_id.end,
    )
    return describe(reader, text, count, batch, scratch)


@step
def _keep_holds(wire: Wire, winners: Array) -> None:
    batch, bids = wire.batch[0], wire.bids
    for at in range(batch.winners):
        bids.serials[batch.bids], bids.line_items[batch.bids] = (
            winners[at].serial,
            winners[at].line_item,
        )
        size = bids.holds.itemsize  # A WINNER ends with its HOLD.
        copy_bytes(bids.holds, batch.bids * size, winners, (at + 1) * winners.itemsize - size, size)
        batch.bids += 1


@step
def _write(
    wire: Wire, text: Buffer, scratch: Scratch, secrets: bytes, days: Buffer, out: Array
) -> int:
    batch, reader, signer = wire.batch[0], wire.reader, wire.signer
    ring, spans = reader.memo.ring, wire.requests.response_spans
    to = spans[batch.at, 0] = spans[batch.at - 1, 1] if batch.at else 0
    for at in range(batch.winners):
        winner = scratch.winners[at]
        template = find_template(reader, scratch, winner, wire.uses_models)
        if template == NONE:
            batch.group, batch.winner = Group.TEMPLATE.value, at
            return MISSED
        if to + word_at(ring, template) > len(out):
            return NO_ROOM
        copy_bytes(signer.payload, 0, ring, template + 8, signer.payload.itemsize)
        fill_payload(signer.payload[0], scratch.impression[0], winner, days)
        sign_token(signer, secrets, winner.serial)
        sections, ends = template + 8 + signer.payload.itemsize, (at == 0, at == batch.winners - 1)
        to = write_bid(reader, signer, text, sections, ends, out, to)
    spans[batch.at, 1] = to
    return DONE


@step
def _answer(
    box: Box[Wire], context: Box[Context], given: tuple[Array, Array, bytes, Buffer], out: Array
) -> int:
    wire, scratch = borrow(box), borrow(context).scratch
    (text, spans, secrets, days), batch, requests = given, wire.batch[0], wire.requests
    while batch.at < batch.count:
        if not batch.winners:
            reason = _read(wire, text, spans, scratch)
            if reason == MISSED:
                return MISSED
            requests.first_bids[batch.at] = batch.bids
            if reason == Reason.BID:
                batch.winners, _, reason, wants_refill = call_decide(batch.decide_address, context)
                batch.wants_refill |= wants_refill
                _keep_holds(wire, scratch.winners)
            requests.reasons[batch.at] = reason
        if batch.winners:
            requests.deadlines[batch.at] = deadline = deadline_of(wire.reader, batch)
            batch.deadline = min(batch.deadline, deadline)
        need = _write(wire, text, scratch, secrets, days, out)
        if need != DONE:
            return need
        batch.at, batch.winners, batch.is_given_up = batch.at + 1, 0, 0
    return DONE


@kernel
def answer_batch(
    wire: Box[Wire],
    context: Box[Context],
    text: Array,
    spans: Array,
    secrets: bytes,
    days: Buffer,
    out: Array,
) -> int:
    """Go on with the batch until it is DONE, the memo has MISSED, or `out` has NO_ROOM.

    Once the need is met, it is called again. No request is decided twice.
    """
    return _answer(wire, context, (text, spans, secrets, days), out)
