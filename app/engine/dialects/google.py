"""Google Authorized Buyers. It follows the published protocol, and was never run against Google."""

import math
from urllib.parse import quote

from app.common.types import Json
from app.engine.consent.records import PrivacySignal
from app.engine.dialects.interface import NO_BILLING_ID, BidDetails, Dialect
from app.engine.features.values import add_to_each, add_value
from app.engine.feedback import add_feedback
from app.engine.lookups import Block, Medium, Section
from app.engine.text.spans import Span, places
from app.engine.text.tables import look_up
from app.engine.workspace import Workspace, endpoint_of
from app.openrtb.protobuf_fields import (
    Schema,
    doubles,
    flags,
    integers,
    long_integers,
    messages,
    strings,
)
from bidder_core.decision.bid_outcomes import Outcome
from bidder_core.decision.records import Auction
from bidder_core.jit.decorators import NONE, Record, step, subroutine

_WON = 1
"""The `creative_status_code` of a win."""
_PREFERRED_DEAL, _GUARANTEED_DEAL = 1, 3
"""These types of deal have a fixed price."""
_FIRST_MTYPE = 1 - Medium.BANNER.value
"""OpenRTB numbers the media in our order, but from 1."""
_UNUSED_MEMBERS = ("nurl", "lurl", "adid")
"""Google ignores these, and the first two are a quarter of a bid."""


@subroutine
def _lists(work: Workspace, listed: Span, wanted: int) -> bool:
    """Return whether a list of the request has a number."""
    is_listed = False
    for at in places(listed):
        is_listed |= work.request.items[at] == wanted
    return is_listed


@step
def _take_feedback(work: Workspace, header: Record) -> None:
    """Take the news of earlier bids. A bid that lost without a price to beat was filtered."""
    for row in places(header.ext.bid_feedback):
        feedback = work.request.feedback[row]
        outcome, minimum = Outcome.WON.value, feedback.minimum_bid_to_win
        if feedback.creative_status_code != _WON:
            outcome = Outcome.VOID.value if math.isnan(minimum) else Outcome.LOST.value
        add_feedback(work, feedback.event_notification_token.payload, outcome, minimum)


@step
def _read_providers(work: Workspace, header: Record) -> None:
    """Note whether the user has consented to us as an ad technology provider. Brazil needs that."""
    context, listed = work.context[0], header.user.ext.consented_providers_settings
    provider_id = endpoint_of(work).provider_id
    context.has_provider_consent = _lists(work, listed.consented_providers, provider_id)
    if header.regs.ext.lgpd and not context.has_provider_consent:
        context.exchange_signal = PrivacySignal.LGPD.value


@subroutine
def _end_durations_earlier(work: Workspace, floors: Span) -> None:
    """Make each `maxdur` the last second of its floor. At Google it is the first one after it."""
    for row in places(floors):
        floor = work.request.duration_floors[row]
        if floor.maxdur > 0:
            floor.maxdur = floor.maxdur - 1 or NONE  # A `maxdur` of 0 would mean no limit.


@step
def _restate_impression(work: Workspace, imp: Record) -> None:
    """Put an impression's ranges of sizes, its floors and its deals' types in OpenRTB's terms."""
    banner, sizes = imp.banner, imp.banner.ext.flexslot
    if sizes.is_present:
        banner.wmin, banner.wmax = sizes.wmin, sizes.wmax
        banner.hmin, banner.hmax = sizes.hmin, sizes.hmax
    _end_durations_earlier(work, imp.video.durfloors)
    _end_durations_earlier(work, imp.audio.durfloors)
    for row in places(imp.pmp.deals):
        deal = work.request.deals[row]
        _end_durations_earlier(work, deal.durfloors)
        if deal.ext.deal_type in (_PREFERRED_DEAL, _GUARANTEED_DEAL):
            deal.at = Auction.FIXED_PRICE.value


@subroutine
def _read_request(work: Workspace, header: Record) -> None:
    """Read what Google adds to a request."""
    _take_feedback(work, header)
    _read_providers(work, header)
    for row in places(header.imp):
        _restate_impression(work, work.request.impressions[row])


@subroutine
def _block_ads(work: Workspace, imp: Record) -> None:
    """Block the creatives that Google would filter, and restricted categories that it omits."""
    table = work.lookups.table
    for row in places(imp.ext.excluded_creatives):
        crid = work.request.excluded_creatives[row].buyer_creative_id
        labels = look_up(table, Section.CREATIVE_REVISION.value, work.text.data, crid)
        add_to_each(work, labels, float(Block.EXCLUDED_CREATIVES.value))
    for category in work.lookups.restricted_categories:
        if not _lists(work, imp.ext.allowed_restricted_category, category.id):
            add_value(work, category.label, float(Block.ALLOWED_RESTRICTED_CATEGORY.value))


@step
def _meets_constraints(work: Workspace, constraints: Record, medium: int, seconds: int) -> bool:
    """Return whether a deal takes ads of this medium and length."""
    has_medium = not constraints.mtypes or _lists(work, constraints.mtypes, _FIRST_MTYPE + medium)
    return bool(has_medium and seconds <= (constraints.maxduration or seconds))


@subroutine
def _billing_id_for(work: Workspace, imp: Record, source: Record, seconds: int) -> int:
    """Return the first of our billing ids that the impression lists, and its deal if that has any.

    If the catalog gives none, any that Google offers is ours.
    """
    offered = of_deal = imp.ext.billing_id
    if source.deal_row != NONE:
        deal = work.request.deals[source.deal_row].ext
        if not _meets_constraints(work, deal.creative_constraints, source.medium, seconds):
            return NONE
        of_deal = deal.billing_id or offered
    if not of_deal:
        return NO_BILLING_ID
    table = work.lookups.table
    own = look_up(table, Section.BILLING_IDS.value, table.text, endpoint_of(work).id)
    for at in places(own or of_deal):
        billing_id = table.values[at] if own else work.request.items[at]
        if _lists(work, of_deal, billing_id) and _lists(work, offered or of_deal, billing_id):
            return int(billing_id)
    return NONE


def _click_macros(values: dict[str, str], markup: str) -> dict[str, str]:
    """Send each click through Google first, as it requires, unless the markup does so already."""
    if "%%CLICK_URL_" in markup:
        return values
    before = {"CLICK_URL": "%%CLICK_URL_UNESC%%", "CLICK_URL_ENC": "%%CLICK_URL_ESC%%"}
    return values | {
        n: before[n] + quote(values[n], safe="") for n in before.keys() & values.keys()
    }


def _write_bid(bid: Json, details: BidDetails) -> Json:
    """Give a bid its billing id, its token for feedback, and what Google reviews it by."""
    ext = {
        **bid.get("ext", {}),
        "billing_id": str(details.billing_id or ""),
        "event_notification_token": {"payload": details.feedback_token},
        "clickurl": details.landing_page and [details.landing_page],
        "restricted_category": details.restricted_categories,
    }
    return {name: value for name, value in bid.items() if name not in _UNUSED_MEMBERS} | {
        "crid": details.revision,
        "burl": bid["burl"].replace("&min_to_win=${AUCTION_MIN_TO_WIN}", ""),
        "ext": {name: value for name, value in ext.items() if value},
    }


_REQUEST: Schema = {
    "BidRequest": messages(ext=(1018, "GoogleRequest")),
    "GoogleRequest": messages(bid_feedback=(1, "Feedback"), privacy_treatments=(5, "Treatments")),
    "Feedback": integers(creative_status_code=2)
    + messages(event_notification_token=(4, "Token"))
    + doubles(minimum_bid_to_win=6),
    "Token": strings(payload=1),
    "Treatments": integers(non_personalized_ads_reason=6, storagerestrict=8)
    + flags(allow_user_data_collection=7),
    "Imp": messages(ext=(1009, "GoogleImp")),
    "GoogleImp": long_integers(billing_id=1)
    + messages(excluded_creatives=(10, "ExcludedCreative"))
    + integers(allowed_restricted_category=13),
    "ExcludedCreative": strings(buyer_creative_id=1),
    "Banner": messages(ext=(1014, "GoogleBanner")),
    "GoogleBanner": messages(flexslot=(2, "FlexSlot")),
    "FlexSlot": integers(wmin=1, wmax=2, hmin=3, hmax=4),
    "Deal": messages(ext=(1010, "GoogleDeal")),
    "GoogleDeal": integers(deal_type=1)
    + messages(creative_constraints=(5, "Constraints"))
    + long_integers(billing_id=6),
    "Constraints": integers(mtypes=1, maxduration=3),
    "Device": messages(ext=(1066, "GoogleDevice")),
    "GoogleDevice": integers(atts=3),
    "User": messages(ext=(1007, "GoogleUser")),
    "GoogleUser": messages(consented_providers_settings=(1, "Providers")) + strings(consent=2),
    "Providers": long_integers(consented_providers=2),
    "Regs": messages(ext=(1001, "GoogleRegs")),
    "GoogleRegs": flags(gdpr=1, lgpd=2) + messages(dsa=(3, "Dsa")),
}
_RESPONSE: Schema = {
    "BidResponse": messages(ext=(1005, "GoogleResponse")),
    "GoogleResponse": integers(processing_time_ms=1),
    "Bid": messages(ext=(1014, "GoogleBid")),
    "GoogleBid": messages(event_notification_token=(8, "Token"), dsa=(30, "GoogleDsa"))
    + integers(restricted_category=9)
    + long_integers(billing_id=10)
    + strings(clickurl=32),
    "Token": strings(payload=1),
    "GoogleDsa": strings(behalf=1, paid=2) + flags(adrender=3),
}

GOOGLE = Dialect(
    read_request=_read_request,
    block_ads=_block_ads,
    billing_id_for=_billing_id_for,
    defaults={"auction": "first", "no_bid_status": 200},
    click_macros=_click_macros,
    write_bid=_write_bid,
    response_members=lambda milliseconds: {"ext": {"processing_time_ms": milliseconds}},
    protobuf_request=_REQUEST,
    protobuf_response=_RESPONSE,
)
