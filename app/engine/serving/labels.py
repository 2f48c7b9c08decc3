"""The labels of an ad: all that a request's block lists can object to."""

from app.catalog.compiler import buyer_label
from app.catalog.schema.creatives import Creative
from app.catalog.schema.sections import Advertiser
from bidder_core.features import Ref

ADVERTISER, CATEGORY, LANGUAGE, BUNDLE = (
    buyer_label("").name,
    "ad_category",
    "ad_language",
    "ad_bundle",
)
INSECURE, NO_DSA, UNCATEGORISED = Ref("ad_insecure"), Ref("ad_no_dsa"), Ref("ad_uncategorised")


def labels_of(creative: Creative, advertiser: Advertiser, *, is_insecure: bool) -> tuple[Ref, ...]:
    """Return an ad's labels. Each is a feature, which gets a value when a request blocks it."""
    taxonomy = creative.category_taxonomy
    categories = [Ref(CATEGORY, f"{taxonomy}:{c.strip().upper()}") for c in creative.categories]
    return (
        buyer_label(advertiser.domain),
        Ref(LANGUAGE, (creative.language or "").lower()),
        *(categories or [UNCATEGORISED]),
        *([Ref(BUNDLE, creative.bundle.lower())] if creative.bundle else []),
        *([INSECURE] if is_insecure else []),
        *([] if advertiser.dsa else [NO_DSA]),
    )
