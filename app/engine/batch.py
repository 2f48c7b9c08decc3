"""The path of every bid request: read it, describe it, decide each impression, write the answer."""

import math

from app.engine.consent.records import PrivacySignal
from app.engine.dialects.table import block_by_extensions, read_extensions
from app.engine.features.block_lists import block_for_impression, needs_https
from app.engine.features.inventory import describe_impression
from app.engine.features.request_features import describe_request
from app.engine.logged_texts import log_texts
from app.engine.offers.floors import bid_currency
from app.engine.offers.full_screen import allow_smaller_banners
from app.engine.offers.listing import list_offers
from app.engine.offers.markets import names_our_seat
from app.engine.offers.pods import describe_pods, note_pod_ad
from app.engine.request.reading import read_request
from app.engine.response.signing import sign_bid
from app.engine.response.writer import close_response, find_template, write_bid
from app.engine.text.buffer import append_from, cut_back, text_end
from app.engine.text.spans import are_equal, places, span_of, start_of
from app.engine.workspace import Workspace, endpoint_of
from bidder_core.decision.context import CatalogTables, Context
from bidder_core.jit.decorators import NONE, Array, Box, Record, kernel, step, subroutine
from bidder_core.jit.intrinsics import Buffer, borrow, call_decide, call_python, copy_bytes
from bidder_core.reasons import Reason


@step
def _deadline(work: Workspace, header: Record) -> float:
    """Return the time by which the answer must leave, to arrive within `tmax`."""
    endpoint = endpoint_of(work)
    tmax_ms = header.tmax if header.tmax > 0 else endpoint.tmax_ms
    allowed_seconds = (tmax_ms - endpoint.network_ms) / 1000
    return work.batch[0].received_at + allowed_seconds if tmax_ms > 0 else math.inf


@step
def _check_request(work: Workspace, header: Record, deadline: float) -> int:
    """Return the reason why no impression may be bought, or Reason.BID. It picks the currency."""
    batch, context = work.batch[0], work.context[0]
    if batch.now >= deadline:
        return Reason.TOO_LATE.value
    if batch.no_bid_reason != Reason.BID:
        return int(batch.no_bid_reason)
    if header.unreadable:
        return Reason.UNREADABLE_RESTRICTION.value
    is_left_out = header.wseat != 0 and not names_our_seat(work, header.wseat)
    if is_left_out or names_our_seat(work, header.bseat):
        return Reason.SEAT_BLOCKED.value
    context.currency = bid_currency(work, header.cur)
    return Reason.UNKNOWN_CURRENCY.value if context.currency == NONE else Reason.BID.value


@step
def _prepare_impression(work: Workspace, catalog: CatalogTables, imp: Record) -> int:
    """Describe an impression to the decision. Return Reason.BID, or why it cannot be decided."""
    header = work.request.header[0]
    if imp.unreadable:
        return Reason.UNREADABLE_RESTRICTION.value
    if needs_https(work, imp) and not work.has_secure_urls:
        return Reason.INSECURE_NOTICE_URL.value
    marketplace = imp.pmp if imp.pmp.is_present else header.pmp
    allow_smaller_banners(work, header.device, imp)
    reason = list_offers(work, imp, marketplace)
    if reason != Reason.BID:
        return reason
    impression = work.scratch.impression[0]
    impression.feature_count = work.context[0].shared_values
    describe_impression(work, imp, marketplace)
    block_for_impression(work, imp)
    block_by_extensions(endpoint_of(work).dialect, (work, imp))
    describe_pods(work, catalog, imp)
    is_over_limit = impression.feature_count > len(work.scratch.feature_values)
    return Reason.OVER_LIMIT.value if is_over_limit else Reason.BID.value


@step
def _keep_holds(work: Workspace, winners: int) -> None:
    """List the winners for Python, so that their holds are released whatever happens next."""
    batch, output, records = work.batch[0], work.output, work.scratch.winners
    size = output.holds.itemsize  # A WINNER ends with its HOLD.
    for at in range(winners):
        output.serials[batch.bids] = records[at].serial
        output.impressions[batch.bids] = work.context[0].impression
        output.line_item_ids[batch.bids] = work.lookups.charges[records[at].line_item].line_item_id
        copy_bytes(
            output.holds, batch.bids * size, records, (at + 1) * records.itemsize - size, size
        )
        batch.bids += 1


@subroutine
def _bid_on(work: Workspace, context: Box[Context], imp: Record, days: Buffer) -> int:
    """Decide one impression and write its bids. Return the furthest Reason that it reached."""
    batch, log_buffer = work.batch[0], borrow(context).log_buffer
    reason, candidates = _prepare_impression(work, borrow(context).catalog, imp), NONE
    if reason == Reason.BID:
        first_row, has_bids = log_buffer.bids.tally[0].rows, _has_bids(work)
        winners, candidates, reason, wants_refill = call_decide(work.decide_address, context)
        batch.wants_refill |= wants_refill
        _keep_holds(work, winners)
        log_texts(work, log_buffer, first_row)
        for at in range(winners):
            winner, template = work.scratch.winners[at], find_template(work, at)
            sign_bid(work, winner, days)
            write_bid(work, template, imp, winner, at == 0 and not has_bids)
            note_pod_ad(work, borrow(context).catalog, imp, winner)
    if batch.is_dry_run:
        call_python(work.callbacks.observe, reason, candidates)
    return reason


@step
def _has_bids(work: Workspace) -> bool:
    """Return whether the request in hand has a bid yet."""
    batch = work.batch[0]
    return bool(batch.bids > work.output.results[batch.at].first_bid)


@step
def _repeats_an_id(work: Workspace, first_row: int, row: int) -> bool:
    """Return whether an earlier impression has this one's id, so that no bid could name it."""
    text, impressions = work.text.data, work.request.impressions
    for earlier in range(first_row, row):
        if are_equal(text, impressions[earlier].id, text, impressions[row].id):
            return True
    return False


@step
def _bid_on_each(work: Workspace, context: Box[Context], header: Record, days: Buffer) -> int:
    """Bid on the request's impressions in turn. Return the furthest Reason that any reached."""
    describe_request(work, header)
    work.context[0].pod_ads, furthest, shared_text_end = 0, 0, text_end(work.text)
    for row in places(header.imp):
        if not _repeats_an_id(work, start_of(header.imp), row):
            work.context[0].impression = row
            furthest = max(furthest, _bid_on(work, context, work.request.impressions[row], days))
            cut_back(work.text, shared_text_end)
    return furthest


@step
def _note_for_sampling(work: Workspace, header: Record, result: Record, is_described: bool) -> None:
    """Keep what the sample may store of the request's user, which is nothing unless it is known."""
    context = work.context[0]
    result.is_for_sale = header.test == 0
    result.may_track = is_described and context.privacy_signal == PrivacySignal.NONE
    result.may_locate = result.may_track and context.may_locate != 0
    result.user = work.scratch.impression[0].user if result.may_track else 0


@step
def _answer(work: Workspace, context: Box[Context], data: Array, body: int, days: Buffer) -> None:
    """Answer the request in hand, whose body is this span of the batch's data."""
    batch, output, header = work.batch[0], work.output, work.request.header[0]
    result = output.results[batch.at]
    result.first_bid, result.request_id, result.is_for_sale = batch.bids, 0, False
    output.response_spans[batch.at, 0] = text_end(output.text)
    read_request(work.reader, work.request, work.text, data, body, batch, result)
    result.request_id = append_from(output.text, work.text.data, header.id)
    result.deadline = _deadline(work, header)
    work.context[0].exchange_signal = work.context[0].has_provider_consent = 0
    read_extensions(endpoint_of(work).dialect, (work, header))
    output.response_spans[batch.at, 0] = text_end(output.text)
    reason = _check_request(work, header, result.deadline)
    is_described = reason == Reason.BID
    if is_described:
        reason = _bid_on_each(work, context, header, days)
    _note_for_sampling(work, header, result, is_described)
    if _has_bids(work):
        close_response(work)
        batch.earliest_deadline = min(batch.earliest_deadline, result.deadline)
    output.reasons[batch.at], output.response_spans[batch.at, 1] = reason, text_end(output.text)


@subroutine
def _answer_each(
    work: Workspace, context: Box[Context], data: Array, spans: Array, days: Buffer
) -> None:
    """Answer each request from `batch.at` on."""
    batch = work.batch[0]
    if batch.at == 0:
        cut_back(work.output.text, 0)
    while batch.at < batch.count:
        _answer(work, context, data, span_of(spans[batch.at, 0], spans[batch.at, 1]), days)
        batch.at += 1


@kernel
def answer_batch(
    workspace: Box[Workspace], context: Box[Context], data: Array, spans: Array, days: Buffer
) -> None:
    """Answer the batch whose bodies are these spans of the data.

    If a request raises an exception, `batch.at` names it, and a new call can go on after it.
    """
    _answer_each(borrow(workspace), context, data, spans, days)
