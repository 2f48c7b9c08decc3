"""Block lists. Each ad carries labels, and a request's lists become values of those labels."""

import re
from collections import defaultdict
from collections.abc import Sequence

from app.catalog.compiler import buyer_label
from app.common.normalise import host_and_parents, host_of, language_code, store_id_in
from app.engine.lookups import Block
from app.openrtb.request import BidRequest, Impression
from bidder_core.feature_vector import FeatureIndex
from bidder_core.features import Ref
from tests.reference.feature_values import values_at

_INSECURE, _UNCATEGORISED = Ref("ad_insecure"), Ref("ad_uncategorised")
_DSA_REQUIRED = 2
_WORDLESS = "xx"
_ENTRY = re.compile(r"[^\s,;]+")


def _entries(listed: Sequence[str]) -> list[str]:
    """Some senders put several entries in one string."""
    return _ENTRY.findall(" ".join(listed))


def _dsa_objects(request: BidRequest):
    return [*filter(None, (request.regs.dsa, request.regs.ext.dsa))] if request.regs else []


def needs_dsa(request: BidRequest) -> bool:
    return any(dsa.dsarequired >= _DSA_REQUIRED for dsa in _dsa_objects(request))


class Blocks:
    def __init__(self, feature_index: FeatureIndex, loaded) -> None:
        self._index, self._loaded = feature_index, loaded
        by_name: dict[str, dict[str, int]] = defaultdict(dict)
        for ref, feature in feature_index.items():
            by_name[ref.name][str(ref.key)] = feature
        self._buyers = by_name[buyer_label("").name]
        self._buyers_under: dict[str, list[int]] = defaultdict(list)
        for domain, feature in (*self._buyers.items(), *by_name["ad_landing_host"].items()):
            for parent in host_and_parents(domain):
                self._buyers_under[parent].append(feature)
        self._categories, self._languages = by_name["ad_category"], by_name["ad_language"]
        self._bundles, self._taxonomies = by_name["ad_bundle"], by_name["ad_taxonomies"]
        self._uncategorised = feature_index.get(_UNCATEGORISED)
        self._insecure = values_at([feature_index.get(_INSECURE)], Block.SECURE)

    def buyers(self, domains: Sequence[str]) -> list[int]:
        """The labels of exactly these advertiser domains."""
        return sorted(
            {s for d in _entries(domains) if (s := self._buyers.get(host_of(d))) is not None}
        )

    def of_request(self, request: BidRequest):
        feature_values = []
        if request.badv:
            feature_values += self._block_domains(request.badv)
        if request.bcat or request.acat:
            feature_values += self._block_categories(request.cattax, request.bcat, request.acat)
        if request.wlang or request.wlangb:
            feature_values += self._block_languages(request.wlang, request.wlangb)
        if request.bapp and self._bundles:
            listed = (bundle.lower() for bundle in _entries(request.bapp))
            bundles = {self._bundles.get(store_id_in(bundle) or bundle) for bundle in listed}
            feature_values += values_at(bundles, Block.BAPP)
        if needs_dsa(request):
            refused = {0: "ad_leaves_dsa", 2: "ad_renders_dsa"}
            names = {"ad_no_dsa", *(refused.get(dsa.pubrender) for dsa in _dsa_objects(request))}
            feature_values += values_at((self._index.get(Ref(name)) for name in names), Block.DSA)
        if request.device.js == 0:
            feature_values += values_at([self._index.get(Ref("ad_needs_script"))], Block.JS)
        return feature_values

    def of_pod_ad(self, creative_id, dedupe):
        """What a bid for this creative keeps out of its pod, by these values of `poddedupe`."""
        creatives, labels = self._loaded.catalog.creatives, []
        creative = creatives[creative_id]
        if creative.type not in ("video", "audio"):
            return []
        if 2 in dedupe:
            in_pods = {
                (taxonomy, code.strip().upper())
                for item in self._loaded.catalog.line_items.values()
                for other in map(creatives.get, self._loaded.creatives_of(item))
                for taxonomy, codes in other.all_categories.items()
                for code in (codes if other.type in ("video", "audio") else ())
            }
            lineage = self._loaded.taxonomies.lineage
            labels += {
                self._categories[f"{taxonomy}:{code}"]
                for taxonomy, code in in_pods
                for own in creative.all_categories.get(taxonomy, ())
                if code in lineage(taxonomy, own) or own.strip().upper() in lineage(taxonomy, code)
            }
        if 4 in dedupe:
            url = creative.media_url or creative.vast_url
            labels.append(self._index.get(Ref("ad_media_file", url)))
        return values_at(labels, Block.POD)

    def of_impression(self, impression: Impression, taxonomy: int):
        feature_values = [*self._insecure] if impression.secure else []
        if impression.badv:
            feature_values += self._block_domains(impression.badv)
        if impression.bcat:
            feature_values += self._block_categories(taxonomy, impression.bcat, ())
        return feature_values

    def _block_domains(self, domains: tuple[str, ...]):
        hosts = map(host_of, _entries(domains))
        return values_at(
            {s for host in hosts for s in self._buyers_under.get(host, ())}, Block.BADV
        )

    def _block_categories(self, taxonomy, bcat, acat):
        """An ad with no valid codes in the request's taxonomy is never known to be allowed."""
        blocked, allowed = ({code.upper() for code in _entries(codes)} for codes in (bcat, acat))
        feature_values = values_at([self._uncategorised] if allowed else [], Block.ACAT)
        for label, feature in self._taxonomies.items():
            if (blocked or allowed) and str(taxonomy) not in label.split():
                feature_values += values_at([feature], Block.BCAT if blocked else Block.ACAT)
        for label, feature in self._categories.items():
            own_taxonomy, _, code = label.partition(":")
            if int(own_taxonomy) != taxonomy:
                continue
            lineage = self._loaded.taxonomies.lineage(taxonomy, code)
            if lineage & blocked:
                feature_values += values_at([feature], Block.BCAT)
            elif allowed and not lineage & allowed:
                feature_values += values_at([feature], Block.ACAT)
        return feature_values

    def _block_languages(self, wlang, wlangb):
        codes = {language_code(code) for code in _entries(wlang)}
        ranges = tuple(f"{tag.lower()}-" for tag in _entries(wlangb))

        def is_allowed(tag: str) -> bool:
            has_code = not codes or (bool(tag) and language_code(tag) in codes)
            return tag == _WORDLESS or (has_code and (not ranges or f"{tag}-".startswith(ranges)))

        return values_at(
            (s for tag, s in self._languages.items() if not is_allowed(tag)), Block.WLANG
        )
