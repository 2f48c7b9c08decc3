"""What is for sale: the features of the site or the app, and those of each impression."""

import math

import numpy as np

from app.engine.features.content_categories import add_content_categories
from app.engine.features.devices import is_mobile
from app.engine.features.property_names import add_bundles, add_domains, add_domains_and_bundles
from app.engine.features.values import add_text, add_to_each, add_value, hash_of
from app.engine.lookups import Section
from app.engine.text.buffer import (
    TextBuffer,
    added_since,
    append_byte,
    append_from,
    append_word,
    text_end,
)
from app.engine.text.numbers import append_integer
from app.engine.text.spans import Span, equals, places, word_list
from app.engine.text.spelling import lowered
from app.engine.text.tables import look_up
from app.engine.workspace import Workspace
from bidder_core.features import VIDEO_PLACEMENTS
from bidder_core.jit.decorators import Record, step, subroutine
from bidder_core.jit.intrinsics import Buffer

_ABOVE_THE_FOLD, _BELOW_THE_FOLD = 1, 3
_PLACEMENT_TEXT, _PLACEMENT_SPANS = word_list([*VIDEO_PLACEMENTS])
_PLCMT_OF_PLACEMENT = 0, 1, 4, 4, 4, 3
"""The older `placement` has in-banner, in-article and in-feed video, which are all standalone."""
_TIMES = ord("x")


@step
def _price_key(text: Buffer, span: Span) -> int:
    """Return the hash by which the price model knows a text. Its sign is part of stored state."""
    return np.int32(hash_of(text, span, 0))  # type: ignore[return-value]


@step
def _supply_type(buffer: TextBuffer, header: Record) -> Span:
    """Return whether the request is from an app, the mobile web or the web."""
    if header.app.is_present:
        return append_word(buffer, b"mobile_app")
    if not header.site.is_present:
        return 0
    if header.site.mobile == 1 or is_mobile(header.device):
        return append_word(buffer, b"mobile_web")
    return append_word(buffer, b"web")


@subroutine
def add_property_features(work: Workspace, header: Record) -> None:
    """Add the features of the request's app, or else its site, or else its out-of-home screen."""
    text, sources = work.text.data, work.lookups.sources[0]
    seller = header.site if header.site.is_present else header.dooh
    seller = header.app if header.app.is_present else seller
    add_domains(work, sources.domain, seller)
    if sources.domain_or_app.is_read:
        add_domains_and_bundles(work, sources.domain_or_app, seller)
    add_content_categories(work, seller)
    add_text(work, sources.placement_group, seller.id)
    add_text(work, sources.publisher, seller.publisher.id)
    add_text(work, sources.supply_type, _supply_type(work.text, header))
    add_text(work, sources.mobile_app, header.app.id)
    add_text(work, sources.mobile_app, header.app.name)
    add_bundles(work, sources.mobile_app_bundle, seller)
    add_value(work, sources.video_duration.feature, seller.content.len)
    add_value(work, sources.video_delivery_type.feature, seller.content.livestream)
    add_text(work, sources.video_genre, seller.content.genre)
    add_text(work, sources.video_rating, seller.content.contentrating)
    add_text(work, sources.video_network, seller.content.network.id)
    add_text(work, sources.video_network, seller.content.network.name)
    name = seller.domain or seller.bundle or seller.id or seller.publisher.id
    work.scratch.impression[0].place = _price_key(text, name)


@step
def _size(work: Workspace, imp: Record) -> Span:
    """Return the banner's size, or else that of its first format, or else the player's."""
    width, height = imp.banner.w, imp.banner.h
    for row in places(imp.banner.format):
        if width <= 0 or height <= 0:
            width, height = work.request.formats[row].w, work.request.formats[row].h
    if width <= 0 or height <= 0:
        width, height = imp.video.w, imp.video.h
    start = text_end(work.text)
    if width > 0 and height > 0:
        append_integer(work.text, width)
        append_byte(work.text, _TIMES)
        append_integer(work.text, height)
    return added_since(work.text, start)


@step
def _position(buffer: TextBuffer, imp: Record) -> Span:
    """Return Bonsai's word for where the banner, or else the video, is on the page."""
    position = imp.banner.pos if imp.banner.is_present else imp.video.pos
    if position == _ABOVE_THE_FOLD:
        return append_word(buffer, b"above")
    if position == _BELOW_THE_FOLD:
        return append_word(buffer, b"below")
    return append_word(buffer, b"unknown")


@step
def _video_placement(buffer: TextBuffer, video: Record) -> Span:
    """Return the word for `plcmt`, or else for the older `placement`."""
    number = video.plcmt
    if not 0 < number <= len(_PLACEMENT_SPANS):
        is_known = 0 < video.placement < len(_PLCMT_OF_PLACEMENT)
        number = _PLCMT_OF_PLACEMENT[video.placement] if is_known else 0
    return append_from(buffer, _PLACEMENT_TEXT, _PLACEMENT_SPANS[number - 1]) if number else 0


@step
def _read_metrics(work: Workspace, imp: Record) -> None:
    """Set the seller's view rate and completion rate, from the first metric that gives each."""
    text, impression = work.text.data, work.scratch.impression[0]
    impression.view_rate = impression.completion_rate = math.nan
    for row in places(imp.metric):
        metric = work.request.metrics[row]
        name = lowered(work.text, metric.type)
        if equals(text, name, b"viewability") and math.isnan(impression.view_rate):
            impression.view_rate = metric.value
        for completion in (b"video_completion_rate", b"completion_rate", b"vcr"):
            if equals(text, name, completion) and math.isnan(impression.completion_rate):
                impression.completion_rate = metric.value


@step
def _add_deal_features(work: Workspace, marketplace: Record) -> None:
    """Add that there is a deal, which deals there are, and which lists they are in."""
    for row in places(marketplace.deals):
        deal_id = work.request.deals[row].id
        add_value(work, work.lookups.sources[0].deal_id.feature, 1.0)
        features = look_up(work.lookups.table, Section.DEAL.value, work.text.data, deal_id)
        add_to_each(work, features, 1.0)


@subroutine
def describe_impression(work: Workspace, imp: Record, marketplace: Record) -> None:
    """Add an impression's own features, and set what else the decision needs to know of it."""
    text, sources, impression = work.text.data, work.lookups.sources[0], work.scratch.impression[0]
    size = _size(work, imp)
    work.logged_texts[sources.size.column] = work.logged_texts[sources.placement.column] = 0
    work.logged_texts[sources.video_placement.column] = 0
    add_text(work, sources.size, size)
    add_text(work, sources.video_placement, _video_placement(work.text, imp.video))
    add_text(work, sources.position, _position(work.text, imp))
    add_text(work, sources.placement, imp.tagid)
    _add_deal_features(work, marketplace)
    _read_metrics(work, imp)
    impression.size, impression.placement = _price_key(text, size), _price_key(text, imp.tagid)
    impression.quantity = (imp.qty if imp.qty.is_present else imp.ext.qty).multiplier
    impression.expiry_seconds, impression.is_interstitial = max(imp.exp, 0), imp.instl != 0
