"""Describes all that the impressions of one request have in common."""

from app.engine.features.block_lists import block_for_request
from app.engine.features.devices import add_device_features, is_television
from app.engine.features.geo_radius import add_area_features
from app.engine.features.inventory import add_property_features
from app.engine.features.places import add_place_features, find_country, geo_of, utc_offset_minutes
from app.engine.features.privacy import decide_privacy
from app.engine.features.users import add_user_features
from app.engine.features.values import add_text, add_value
from app.engine.text.buffer import append_from
from app.engine.workspace import Workspace, endpoint_of
from bidder_core.jit.decorators import Record, step


@step
def _describe_sale(work: Workspace, header: Record) -> None:
    """Tell the decision about the time, the exchange and the currency."""
    batch, endpoint, impression = work.batch[0], endpoint_of(work), work.scratch.impression[0]
    impression.now, impression.hold_until = batch.now, batch.hold_until
    impression.is_test = header.test != 0 or batch.is_dry_run != 0
    impression.is_exhaustive = batch.is_dry_run
    impression.exchange = endpoint.checksum
    impression.view_risk_premium = endpoint.view_risk_premium
    impression.view_billed_media = endpoint.view_billed_media
    impression.currency_rate = work.lookups.currencies[work.context[0].currency].rate
    impression.is_app, impression.is_tv = header.app.is_present, is_television(header.device)
    sources = work.lookups.sources[0]
    add_value(work, sources.seller_member_id.feature, endpoint.seller_member_id)
    if sources.exchange.is_read:
        add_text(
            work, sources.exchange, append_from(work.text, work.lookups.table.text, endpoint.id)
        )


@step
def describe_request(work: Workspace, header: Record) -> None:
    """Add the feature values of a request, and set the decision's fields that follow from it."""
    context, impression, device = work.context[0], work.scratch.impression[0], header.device
    impression.feature_count = 0
    for column in range(len(work.logged_texts)):
        work.logged_texts[column] = 0
    user = header.user if header.user.is_present else device.user
    geo = geo_of(device, user)
    country = find_country(work, geo)
    decide_privacy(work, header, country)
    impression.utc_offset_minutes = utc_offset_minutes(work, device, geo, country)
    _describe_sale(work, header)
    add_place_features(work, geo, country)
    add_property_features(work, header)
    add_device_features(work, header)
    add_user_features(work, device, user)
    if len(work.lookups.areas.cells) and context.may_locate:
        add_area_features(work, device, user)
    block_for_request(work, header)
    context.shared_values = impression.feature_count
