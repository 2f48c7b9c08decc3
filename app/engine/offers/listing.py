"""Lists an impression's offers: each set of formats that fits it, in each of its markets."""

import math

from app.engine.dialects.table import billing_id_for
from app.engine.lookups import Medium
from app.engine.offers.ad_slots import FIRST_SET, MARKUP_DIGEST, SET_COUNT, find_fitting_formats
from app.engine.offers.floors import auction_type, floor_by_duration, floor_cpm
from app.engine.offers.markets import list_markets
from app.engine.workspace import Workspace, endpoint_of
from app.openrtb.request import NO_FLOOR
from bidder_core.jit.decorators import NONE, Record, step, subroutine
from bidder_core.reasons import Reason

_MEDIA = len(Medium)


@step
def _stream_floor(work: Workspace, imp: Record, medium: int, seconds: int) -> float:
    """Return the floor that a video or audio object sets for an ad this long, or NO_FLOOR."""
    if medium == Medium.VIDEO:
        return floor_by_duration(work, imp.video.durfloors, imp.video.mincpmpersec, seconds)
    if medium == Medium.AUDIO:
        return floor_by_duration(work, imp.audio.durfloors, imp.audio.mincpmpersec, seconds)
    return NO_FLOOR


@step
def _add_offers(work: Workspace, imp: Record, medium: int, entry: int, markets: int) -> int:
    """Add the offers of one medium. Return Reason.BID, or why one was left out."""
    impression, fitting = work.scratch.impression[0], work.fitting_formats.ring
    dialect, reason = endpoint_of(work).dialect, Reason.BID.value
    for number in range(fitting[entry + SET_COUNT]):
        at = entry + FIRST_SET + 2 * number
        formats, seconds = fitting[at], fitting[at + 1]
        stream_floor = _stream_floor(work, imp, medium, seconds)
        for row in range(markets):
            market, offer = work.markets[row], work.scratch.offers[impression.offer_count]
            source = work.offer_sources[impression.offer_count]
            offer.formats, offer.deal, offer.buyer = formats, market.deal, market.buyer
            offer.floor_cpm = floor_cpm(work, imp, stream_floor, market.deal_row, seconds)
            offer.auction = auction_type(work, market.deal_row)
            source.medium, source.deal_row = medium, market.deal_row
            source.markup_digest = fitting[entry + MARKUP_DIGEST]
            source.billing_id = billing_id_for(dialect, (work, imp, source, seconds))
            if source.billing_id == NONE:
                reason = Reason.SEAT_BLOCKED.value
            elif math.isnan(offer.floor_cpm):
                reason = Reason.UNKNOWN_CURRENCY.value
            else:
                impression.offer_count += 1
    return reason


@subroutine
def list_offers(work: Workspace, imp: Record, marketplace: Record) -> int:
    """Fill the decision's offers. Return Reason.BID, or the reason why there are none."""
    impression, markets = work.scratch.impression[0], list_markets(work, marketplace)
    if not markets:
        return Reason.PRIVATE_AUCTION.value
    banner, video, audio, native = imp.banner, imp.video, imp.audio, imp.native
    is_present = banner.is_present, video.is_present, audio.is_present, native.is_present
    unreadable = banner.unreadable, video.unreadable, audio.unreadable, native.unreadable
    impression.offer_count, reason = 0, Reason.NO_MEDIUM.value
    for medium in range(_MEDIA):
        if is_present[medium] and unreadable[medium]:
            reason = Reason.UNREADABLE_RESTRICTION.value
        elif is_present[medium]:
            entry = find_fitting_formats(work, medium)
            sets = work.fitting_formats.ring[entry + SET_COUNT]
            if impression.offer_count + sets * markets > len(work.scratch.offers):
                return Reason.OVER_LIMIT.value
            if not sets:
                reason = Reason.NO_CREATIVE_FITS.value
            else:
                refusal = _add_offers(work, imp, medium, entry, markets)
                reason = reason if refusal == Reason.BID else refusal
    return Reason.BID.value if impression.offer_count else reason
