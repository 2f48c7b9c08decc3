"""Chooses a line item's creative, and the offer through which it would buy."""

import math
from collections.abc import Iterable

import numpy as np

from bidder_core.decision.context import Context
from bidder_core.frequency import is_capped
from bidder_core.hashing import draw, find
from bidder_core.jit.decorators import NONE, Record, step, subroutine
from bidder_core.reasons import Reason

_RUN = 32


def format_sets(formats: Iterable[int]) -> list[int]:
    """Pack creative formats for `OFFER.formats`, so that a large catalog needs few offers.

    Each set covers a run of 32 format numbers. It has the run's index, above one bit for each
    format.
    """
    sets: dict[int, int] = {}
    for creative_format in formats:
        run, bit = divmod(creative_format, _RUN)
        sets[run] = sets.get(run, run << _RUN) | 1 << bit
    return list(sets.values())


@step
def _takes_format(offer: Record, creative_format: int) -> bool:
    """Return whether an offer accepts a creative format."""
    return bool(
        offer.formats >> _RUN == creative_format // _RUN
        and offer.formats >> creative_format % _RUN & 1
    )


@subroutine
def check_cap(context: Context, cap_row: int) -> int:
    """Return Reason.BID if there is no such frequency cap, or if the user is under it."""
    if cap_row == NONE:
        return Reason.BID.value
    cap, impression = context.catalog.caps[cap_row], context.scratch.impression[0]
    if impression.user == 0:
        return Reason.UNKNOWN_USER.value if cap.skips_unknown_users else Reason.BID.value
    capped = is_capped(context.frequency, cap, context.catalog.zones[cap.zone], impression)
    return Reason.FREQUENCY_CAP.value if capped else Reason.BID.value


@step
def check_order_cap(context: Context, item: Record, candidate: Record) -> int:
    """Do as `check_cap` does for a line item's insertion order, and note if that stops it."""
    if item.order_cap == NONE:
        return Reason.BID.value
    reason = check_cap(context, item.order_cap)
    candidate.is_stopped_by_order = reason != Reason.BID
    return reason


@step
def _may_buy(context: Context, item: Record, offer: Record) -> bool:
    """Return whether a line item may buy through an offer."""
    if offer.buyer != NONE and offer.buyer != item.buyer:
        return False
    low, high = item.first_deal, item.end_deal
    if offer.deal == NONE or low == high:
        return bool(offer.deal == NONE and item.buys_open_auction)
    while high - low > 1:
        middle = (low + high) >> 1
        if context.catalog.deals[middle] <= offer.deal:
            low = middle
        else:
            high = middle
    return bool(context.catalog.deals[low] == offer.deal)


@step
def is_billed_on_view(impression: Record, ad: Record) -> bool:
    """Return whether the exchange charges for this ad only if it is viewed."""
    return bool(impression.view_billed_media >> ad.medium & 1)


@step
def _fits_untracked(context: Context, ad: Record, tried_format: int) -> bool:
    """Say whether the ad would fit, if it did not need a view tracker."""
    plain_format = ad.creative_format if ad.untracked_format == NONE else ad.untracked_format
    if plain_format != tried_format:
        for at in range(context.scratch.impression[0].offer_count):
            if _takes_format(context.scratch.offers[at], plain_format):
                return True
    return False


@step
def _is_preferred(offer: Record, other: Record, missed_floor_cpm: float) -> bool:
    """Return whether a line item that may buy through both offers would rather take the first.

    Sellers rank deals first, so a deal comes before the open auction until its floor is missed.
    Otherwise the lower floor comes first.
    """
    is_deal = offer.deal != NONE
    if is_deal != (other.deal != NONE) and max(offer.floor_cpm, other.floor_cpm) < missed_floor_cpm:
        return bool(is_deal)
    return bool(offer.floor_cpm < other.floor_cpm)


@step
def _check_ad(
    context: Context, item: Record, ad: Record, missed_floor_cpm: float
) -> tuple[int, int]:
    """Return Reason.BID and the preferred offer if the ad can run, or else why not."""
    offers = context.scratch.offers
    reason, preferred = Reason.NO_CREATIVE_FITS.value, NONE
    needs_view = is_billed_on_view(context.scratch.impression[0], ad)
    wanted = ad.view_format if needs_view and ad.view_format != NONE else ad.creative_format
    for at in range(context.scratch.impression[0].offer_count):
        if _takes_format(offers[at], wanted):
            reason = Reason.NO_OPEN_DEAL.value
            if _may_buy(context, item, offers[at]) and (
                preferred == NONE or _is_preferred(offers[at], offers[preferred], missed_floor_cpm)
            ):
                preferred = at
    if preferred == NONE:
        is_untracked = reason == Reason.NO_CREATIVE_FITS and _fits_untracked(context, ad, wanted)
        return Reason.REVENUE_UNTRACKED.value if is_untracked else reason, NONE
    for at in range(ad.first_label, ad.end_label):
        if not math.isnan(context.scratch.values[context.catalog.labels[at]]):
            return Reason.CREATIVE_BLOCKED.value, NONE
    if not ad.can_earn or (needs_view and ad.view_format == NONE):
        return Reason.REVENUE_UNTRACKED.value, NONE
    return check_cap(context, ad.cap), preferred


@step
def _weight(context: Context, weights: int, ad: Record) -> float:
    """Return an ad's weight in a `creative_selection` leaf, or 1 if there are no weights."""
    if weights == NONE:
        return 1.0
    models = context.catalog.models
    table = models.weight_tables[weights]
    weight = find(models.cells, table.start, table.mask, np.uint64(ad.creative_id))
    return 0.0 if math.isnan(weight) else weight


@step
def has_offer_under(context: Context, floor_cpm: float) -> bool:
    """Return whether any offer has a floor lower than this one."""
    for at in range(context.scratch.impression[0].offer_count):
        if context.scratch.offers[at].floor_cpm < floor_cpm:
            return True
    return False


@step
def choose_creative(
    context: Context, item: Record, weights: int, missed_floor_cpm: float, candidate: Record
) -> int:
    """Draw an eligible ad, by a leaf's `weights` or uniformly. Returns Reason.BID, or why not.

    An ad whose floor is `missed_floor_cpm` or more is not eligible.
    """
    furthest = Reason.NO_CREATIVE_FITS.value
    total = 0.0
    for at in range(item.first_ad, item.end_ad):
        ad = context.catalog.ads[at]
        reason, offer = _check_ad(context, item, ad, missed_floor_cpm)
        if reason == Reason.BID and context.scratch.offers[offer].floor_cpm >= missed_floor_cpm:
            reason = Reason.BELOW_FLOOR.value
        if reason == Reason.BID:
            reason = Reason.CREATIVE_UNWEIGHTED.value
            weight = _weight(context, weights, ad)
            total += weight
            if weight > 0 and (weight == total or draw(context.scratch.random) * total < weight):
                candidate.ad, candidate.offer = at, offer
        furthest = max(furthest, reason)
    return Reason.BID.value if total > 0 else furthest
