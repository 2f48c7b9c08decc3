"""Block lists. Each ad carries labels, and a request's lists become values of those labels."""

import re
from collections import defaultdict
from collections.abc import Sequence

from app.catalog.compiler import buyer_label
from app.common.normalise import host_and_parents, host_of, language_code
from app.engine.lookups import Block
from app.openrtb.request import BidRequest, Impression
from bidder_core.feature_vector import FeatureIndex
from bidder_core.features import Ref
from tests.reference.feature_values import values_at

_INSECURE, _NO_DSA, _UNCATEGORISED = Ref("ad_insecure"), Ref("ad_no_dsa"), Ref("ad_uncategorised")
_IAB_1 = 1
_DSA_REQUIRED = 2
_WORDLESS = "xx"
_ENTRY = re.compile(r"[^\s,;]+")


def _entries(listed: Sequence[str]) -> list[str]:
    """Some senders put several entries in one string."""
    return _ENTRY.findall(" ".join(listed))


class Blocks:
    def __init__(self, feature_index: FeatureIndex) -> None:
        by_name: dict[str, dict[str, int]] = defaultdict(dict)
        for ref, feature in feature_index.items():
            by_name[ref.name][str(ref.key)] = feature
        self._buyers = by_name[buyer_label("").name]
        self._buyers_under: dict[str, list[int]] = defaultdict(list)
        for domain, feature in self._buyers.items():
            for parent in host_and_parents(domain):
                self._buyers_under[parent].append(feature)
        self._categories, self._languages = by_name["ad_category"], by_name["ad_language"]
        self._bundles = by_name["ad_bundle"]
        self._uncategorised = feature_index.get(_UNCATEGORISED)
        self._insecure = values_at([feature_index.get(_INSECURE)], Block.SECURE)
        self._no_dsa = values_at([feature_index.get(_NO_DSA)], Block.DSA)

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
            bundles = {self._bundles.get(bundle.lower()) for bundle in _entries(request.bapp)}
            feature_values += values_at(bundles, Block.BAPP)
        regs = request.regs
        for dsa in (regs.dsa, regs.ext.dsa) if regs else ():
            if dsa and dsa.dsarequired >= _DSA_REQUIRED:
                feature_values += self._no_dsa
        return feature_values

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
        """Codes of another taxonomy cannot be compared, so they are never known to be allowed."""
        taxonomy = taxonomy or _IAB_1
        blocked, allowed = ({code.upper() for code in _entries(codes)} for codes in (bcat, acat))
        feature_values = values_at([self._uncategorised] if allowed else [], Block.ACAT)
        for label, feature in self._categories.items():
            own_taxonomy, _, code = label.partition(":")
            comparable = int(own_taxonomy) == taxonomy
            lineage = {code, code.partition("-")[0]} if taxonomy == _IAB_1 else {code}
            if blocked and (not comparable or lineage & blocked):
                feature_values += values_at([feature], Block.BCAT)
            elif allowed and not (comparable and lineage & allowed):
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
