"""Turns a request into facts for the kernel. Only features that the catalog uses are read."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from app.catalog.load.targeting import LISTED_FEATURES, PROVIDED_SEGMENT, Key, provided_segment
from app.catalog.schema.sections import Exchange
from app.catalog.vocabulary import normalise
from app.common.bounded_cache import BoundedCache
from app.common.normalise import host_and_parents, host_of
from app.engine.packing import Facts, fact, facts_at
from app.engine.segments.store import Membership
from app.engine.serving.catalog import ServingCatalog
from app.logs.schema import MAX_LOGGED_TEXT
from app.openrtb.clearing_price import read_decimal
from app.openrtb.features import IMPRESSION_SOURCES, VISIT_SOURCES
from app.openrtb.request import Deal, Impression, Provider, Segment
from app.openrtb.visit import RequestContext
from bidder_core.features import ALWAYS_READ, FEATURES, Feature, FeatureKind, Ref
from bidder_core.jit.decorators import NONE

Encoder = tuple[Callable[[Any], Any], Callable[[Any], Facts]]
"""Reads a feature from a request, and turns what it read into facts."""

_SEGMENT_FEATURES = ("segment", "segment.value", "segment.age")
_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,18}")


def _number_facts(slot: int, value: float | None) -> Facts:
    return b"" if value is None else fact(slot, value)


def _segment_facts(slots: list[int | None], value: float, minutes: float) -> Facts:
    pairs = zip(slots, (1, value, minutes), strict=True)
    return b"".join(facts_at([slot], number) for slot, number in pairs if not math.isnan(number))


class FactEncoder:
    def __init__(
        self, catalog: ServingCatalog, tell_text: Callable[[tuple[str, float, str]], None]
    ) -> None:
        """`tell_text` gets each feature, code and text that the logs will have to name."""
        self._tell_text = tell_text
        self._slots = slots = catalog.compiled.feature_index
        self._vocabulary = catalog.vocabulary
        self._lists_with: dict[tuple[str, Key], list[int]] = defaultdict(list)
        for ref, members in catalog.lists.items():
            for member in members if ref in slots else ():
                self._lists_with[LISTED_FEATURES[ref.name], member].append(slots[ref])
        used = {LISTED_FEATURES.get(ref.name, ref.name) for ref in slots}
        sources: dict[str, Callable[[Any], Any]] = {**VISIT_SOURCES, **IMPRESSION_SOURCES}
        self.features = {n: self._encoder(n, s) for n, s in sources.items() if n in used}
        self._of_visit = [e for name, e in self.features.items() if name in VISIT_SOURCES]
        self._of_impression = [e for name, e in self.features.items() if name not in VISIT_SOURCES]
        self._seller = slots.get(Ref("seller_member_id"))
        self._any_deal = slots.get(Ref("deal_id"))
        self.names_providers = PROVIDED_SEGMENT in used
        self._segments = {
            str(ref.key): [slots.get(Ref(name, ref.key)) for name in _SEGMENT_FEATURES]
            for ref in slots
            if ref.name in _SEGMENT_FEATURES
        }
        self._of_segment = BoundedCache(self._sent_segment_facts).__getitem__

    @property
    def segment_ids(self) -> set[str]:
        """A request's segment with any other id gives no fact."""
        provided = (str(ref.key) for ref in self._slots if ref.name == PROVIDED_SEGMENT)
        return {*self._segments, *(key.rpartition("\n")[2] for key in provided)}

    def loadable_segments(self) -> list[tuple[int, ...]]:
        """Each id that a first-party segment can have, and its three slots or NONE."""
        return [
            (int(key), *(NONE if slot is None else slot for slot in slots))
            for key, slots in self._segments.items()
            if _WHOLE_NUMBER.fullmatch(key) and abs(int(key)) < 2**63
        ]

    def _encoder(self, name: str, source: Callable[[Any], Any]) -> Encoder:
        feature = FEATURES[name]
        if feature.kind is FeatureKind.CATEGORY:
            return source, BoundedCache(partial(self._text_facts, feature)).__getitem__
        return source, partial(_number_facts, self._slots[Ref(name)])

    def _text_facts(self, feature: Feature, given: str | tuple[str, ...]) -> Facts:
        texts = [given] if isinstance(given, str) else list(given)
        if feature.name == "domain":  # A rule on a domain covers its subdomains.
            texts = host_and_parents(host_of(texts[0]))[::-1]
        slot = self._slots.get(Ref(feature.name))
        feature_values = b""
        for text in filter(str.strip, texts):
            try:
                code = self._vocabulary.code(feature, text)
            except ValueError:
                continue
            if feature.name in ALWAYS_READ:
                self._tell_text((feature.name, code, normalise(feature, text)[:MAX_LOGGED_TEXT]))
            feature_values += facts_at([slot], code) + facts_at(
                self._lists_with.get((feature.name, int(code)), ())
            )
        return feature_values

    def of_visit(
        self, visit: RequestContext, exchange: Exchange, loaded: Iterable[Membership]
    ) -> Facts:
        """`loaded` are the user's first-party segments. Their values win over the request's."""
        parts = [encode(source(visit)) for source, encode in self._of_visit]
        parts.append(self.of_exchange(exchange))
        parts += map(self.of_provider, visit.user.data)
        for segment_id, value, added_at in loaded:
            if slots := self._segments.get(str(segment_id)):
                parts.append(_segment_facts(slots, value, max(visit.now - added_at, 0) // 60))
        return b"".join(parts)

    def of_feature(self, name: str, visit: RequestContext, impression: Impression) -> Facts:
        source, encode = self.features[name]
        return encode(source(visit if name in VISIT_SOURCES else impression))

    def of_exchange(self, exchange: Exchange) -> Facts:
        member = exchange.seller_member_id
        return b"" if self._seller is None or member is None else fact(self._seller, member)

    def of_provider(self, provider: Provider) -> Facts:
        feature_values = b"".join(map(self._of_segment, provider.segment))
        for name in (provider.id, provider.name) if self.names_providers else ():
            feature_values += facts_at(
                self._slots.get(provided_segment(name, s.id)) for s in provider.segment
            )
        return feature_values

    def _sent_segment_facts(self, segment: Segment) -> Facts:
        slots, number = self._segments.get(segment.id), read_decimal(segment.value)
        return (
            _segment_facts(slots, math.nan if number is None else float(number), math.nan)
            if slots
            else b""
        )

    def of_impression(self, impression: Impression, deals: tuple[Deal, ...]) -> Facts:
        feature_values = b""
        for source, encode in self._of_impression:
            feature_values += encode(source(impression))
        return feature_values + self.of_deals(deals) if deals else feature_values

    def of_deals(self, deals: tuple[Deal, ...]) -> Facts:
        return b"".join(map(self._deal_facts, deals))

    def _deal_facts(self, deal: Deal) -> Facts:
        ref = Ref("deal_id", deal.id)
        return facts_at(
            (self._any_deal, self._slots.get(ref), *self._lists_with.get(("deal_id", ref), ()))
        )
