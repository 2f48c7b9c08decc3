"""The labels of an ad: all that a request's block lists, or another ad in a pod, can object to."""

from collections import defaultdict
from collections.abc import Collection

from app.catalog.compiler import buyer_label
from app.catalog.schema.creatives import Banner, Creative, Recording
from app.catalog.schema.sections import Advertiser
from app.catalog.taxonomies import Taxonomies, canonical_code
from app.common.normalise import host_of, store_id_in
from app.engine.serving.creatives import Ad
from app.openrtb.creative_fit import JAVASCRIPT_MIME, canonical_mimes
from app.openrtb.html_markup import read_markup
from bidder_core.features import Ref

ADVERTISER, LANDING_HOST = buyer_label("").name, "ad_landing_host"
LANGUAGE, BUNDLE, MEDIA_FILE = "ad_language", "ad_bundle", "ad_media_file"
REVISION, RESTRICTED_CATEGORY = "ad_revision", "ad_restricted_category"
CATEGORY = "ad_category"
"""Its key is a taxonomy and a code, as in `1:IAB7-3`."""
TAXONOMIES = "ad_taxonomies"
"""Its key lists the taxonomies in which a request's lists can judge the ad, as in `1 8`."""
INSECURE, NEEDS_SCRIPT = Ref("ad_insecure"), Ref("ad_needs_script")
UNCATEGORISED, NO_DSA = Ref("ad_uncategorised"), Ref("ad_no_dsa")
RENDERS_DSA, LEAVES_DSA_TO_PUBLISHER = Ref("ad_renders_dsa"), Ref("ad_leaves_dsa")

_APP_STORES = ("play.google.com", "apps.apple.com", "itunes.apple.com")


def _category_label(taxonomy: int, code: str) -> Ref:
    """Return the label of one category."""
    return Ref(CATEGORY, f"{taxonomy}:{canonical_code(code)}")


def category_labels(creative: Creative, taxonomies: Taxonomies) -> tuple[Ref, ...]:
    """Return the labels that `bcat` and `acat` act on. An invalid code fails every list."""
    codes = [(number, code) for number, own in creative.all_categories.items() for code in own]
    if not codes:
        return (UNCATEGORISED,)
    is_valid = not any(taxonomies.fault_of(*code) for code in codes)
    judged_in = " ".join(map(str, sorted(creative.all_categories))) if is_valid else ""
    return Ref(TAXONOMIES, judged_in), *(_category_label(*code) for code in codes)


def _destination_labels(creative: Creative, advertiser: Advertiser) -> list[Ref]:
    """Return the labels of the app and of the advertiser's subdomain that an ad leads to."""
    url, bundle = (creative.click_url or "").lower(), (creative.bundle or "").strip().lower()
    host = host_of(url)
    apps = store_id_in(bundle) or bundle, store_id_in(url) if host in _APP_STORES else ""
    labels = [Ref(BUNDLE, app) for app in dict.fromkeys(apps) if app]
    return labels + [Ref(LANDING_HOST, host)] * host.endswith(f".{advertiser.domain}")


def _needs_script(creative: Creative) -> bool:
    """Return whether a creative shows nothing on a device without JavaScript."""
    if isinstance(creative, Banner):
        return read_markup(creative.markup).needs_script
    return isinstance(creative, Recording) and JAVASCRIPT_MIME in canonical_mimes([creative.mime])


def labels_of(creative: Creative, advertiser: Advertiser, *, is_insecure: bool) -> tuple[Ref, ...]:
    """Return an ad's labels, but for its categories'.

    Each is a feature, which gets a value when a request blocks it.
    """
    dsa = RENDERS_DSA if creative.renders_dsa else LEAVES_DSA_TO_PUBLISHER
    return (
        buyer_label(advertiser.domain),
        Ref(LANGUAGE, (creative.language or "").lower()),
        *_destination_labels(creative, advertiser),
        *([INSECURE] if is_insecure else []),
        *([NEEDS_SCRIPT] if _needs_script(creative) else []),
        dsa if advertiser.dsa else NO_DSA,
    )


def dialect_labels(ad: Ad) -> tuple[Ref, ...]:
    """Return the labels that only an exchange with a dialect can block."""
    categories = (Ref(RESTRICTED_CATEGORY, category) for category in ad.restricted_categories)
    return Ref(REVISION, ad.revision), *categories


class PodRivals:
    """Finds the labels of the ads that `poddedupe` keeps out of a video or audio ad's pod."""

    def __init__(self, creatives: Collection[Creative], taxonomies: Taxonomies) -> None:
        self._taxonomies = taxonomies
        self._categories: set[Ref] = set()
        self._advertisers_by_url: dict[str | None, set[int]] = defaultdict(set)
        for creative in creatives:
            if isinstance(creative, Recording):
                self._categories.update(category_labels(creative, taxonomies))
                url = creative.media_url or creative.vast_url
                self._advertisers_by_url[url].add(creative.advertiser_id)

    def by_category(self, creative: Creative) -> tuple[Ref, ...]:
        """Return the labels of a creative's categories, and of those above and under them."""
        trees = self._taxonomies
        related = {
            _category_label(taxonomy, relative)
            for taxonomy, codes in creative.all_categories.items()
            for code in (codes if isinstance(creative, Recording) else ())
            for relative in trees.lineage(taxonomy, code) | trees.descendants(taxonomy, code)
        }
        return tuple(sorted(related & self._categories))

    def by_media_file(self, creative: Creative) -> tuple[Ref, ...]:
        """Return the label of a creative's file, if another advertiser has the same one."""
        if not isinstance(creative, Recording):
            return ()
        url = creative.media_url or creative.vast_url
        return (Ref(MEDIA_FILE, url),) if len(self._advertisers_by_url[url]) > 1 else ()
