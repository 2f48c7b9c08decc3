"""The members of a bid that describe its ad in the terms that the request has asked for."""

from typing import Any, NamedTuple

from app.catalog.taxonomies import CONTENT_TAXONOMY_1
from app.common.types import Json
from app.engine.serving.creatives import Ad
from app.openrtb.creative_fit import BannerFormat


class RequestTerms(NamedTuple):
    """What a bid's text takes from the request, apart from its slot."""

    taxonomy: int
    needs_dsa: bool
    billing_id: int
    encoding: int


def declared_members(ad: Ad, terms: RequestTerms, slot: Any) -> Json:
    """Return the members. `slot` is None for a banner of fixed size.

    The categories are in the request's taxonomy if the ad has any there, so that the seller can
    check them. The DSA object goes only where it is required, since a seller that does not require
    it may still refuse a bid for what it says.
    """
    members: Json = {}
    if ad.categories:
        taxonomy = terms.taxonomy if terms.taxonomy in ad.categories else next(iter(ad.categories))
        members["cat"] = ad.categories[taxonomy]
        if taxonomy != CONTENT_TAXONOMY_1:
            members["cattax"] = taxonomy
    if terms.needs_dsa and ad.dsa:
        members["ext"] = {"dsa": ad.dsa}
    banner = ad.creative_format
    if slot and isinstance(banner, BannerFormat) and (shape := banner.flexible_format_in(slot)):
        members |= {"wratio": shape.wratio, "hratio": shape.hratio}
    return members
