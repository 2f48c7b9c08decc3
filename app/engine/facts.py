"""Turns a request into facts for the kernel. Only features that the catalog uses are read."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from app.catalog.exchanges import Exchange
from app.catalog.targeting import LISTED_FEATURES, PROVIDED_SEGMENT, Key, provided_segment
from app.engine.packing import Facts, fact, facts_at
from app.engine.plan import Plan
from app.engine.segments import Membership
from app.memo import Memo
from app.names import host_and_parents, host_of
from app.openrtb.features import IMPRESSION_SOURCES, VISIT_SOURCES
from app.openrtb.prices import read_decimal
from app.openrtb.request import Deal, Impression, Segment
from app.openrtb.visit import Visit
from bidder_core.features import FEATURES, Feature, Kind, Ref

Encoder = tuple[Callable[[Any], Any], Callable[[Any], Facts]]
"""Reads a feature from a request, and turns what it read into facts."""

_SEGMENT_FEATURES = ("segment", "segment.value", "segment.age")


def _number_facts(slot: int, value: float | None) -> Facts:
    return b"" if value is None else fact(slot, value)


def _segment_facts(slots: list[int | None], value: float, minutes: float) -> Facts:
    pairs = zip(slots, (1, value, minutes), strict=True)
    return b"".join(facts_at([slot], number) for slot, number in pairs if not math.isnan(number))


class FactEncoder:
    def __init__(self, plan: Plan) -> None:
        self._slots = slots = plan.compiled.slots
        self._vocabulary = plan.vocabulary
        self._lists_with: dict[tuple[str, Key], list[int]] = defaultdict(list)
        for ref, members in plan.lists.items():
            for member in members if ref in slots else ():
                self._lists_with[LISTED_FEATURES[ref.name], member].append(slots[ref])
        used = {LISTED_FEATURES.get(ref.name, ref.name) for ref in slots}
        self._of_visit = [self._encoder(n, s) for n, s in VISIT_SOURCES.items() if n in used]
        self._of_impression = [
            self._encoder(n, s) for n, s in IMPRESSION_SOURCES.items() if n in used
        ]
        self._seller = slots.get(Ref("seller_member_id"))
        self._any_deal = slots.get(Ref("deal_id"))
        self._names_providers = PROVIDED_SEGMENT in used
        self._segments = {
            str(ref.key): [slots.get(Ref(name, ref.key)) for name in _SEGMENT_FEATURES]
            for ref in slots
            if ref.name in _SEGMENT_FEATURES
        }
        self._of_segment = Memo(self._sent_segment_facts).__getitem__

    def _encoder(self, name: str, source: Callable[[Any], Any]) -> Encoder:
        feature = FEATURES[name]
        if feature.kind is Kind.CATEGORY:
            return source, Memo(partial(self._text_facts, feature)).__getitem__
        return source, partial(_number_facts, self._slots[Ref(name)])

    def _text_facts(self, feature: Feature, given: str | tuple[str, ...]) -> Facts:
        texts = [given] if isinstance(given, str) else list(given)
        if feature.name == "domain":  # A rule on a domain covers its subdomains.
            texts = host_and_parents(host_of(texts[0]))[::-1]
        slot = self._slots.get(Ref(feature.name))
        facts = b""
        for text in filter(str.strip, texts):
            try:
                code = self._vocabulary.code(feature, text)
            except ValueError:
                continue
            facts += facts_at([slot], code) + facts_at(
                self._lists_with.get((feature.name, int(code)), ())
            )
        return facts

    def of_visit(self, visit: Visit, exchange: Exchange, loaded: Iterable[Membership]) -> Facts:
        """`loaded` are the user's first-party segments. Their values win over the request's."""
        parts = [encode(source(visit)) for source, encode in self._of_visit]
        if self._seller is not None and exchange.seller_member_id is not None:
            parts.append(fact(self._seller, exchange.seller_member_id))
        for provider in visit.user.data:
            parts += map(self._of_segment, provider.segment)
            for name in (provider.id, provider.name) if self._names_providers else ():
                parts.append(
                    facts_at(
                        self._slots.get(provided_segment(name, s.id)) for s in provider.segment
                    )
                )
        for segment_id, value, added_at in loaded:
            if slots := self._segments.get(str(segment_id)):
                parts.append(_segment_facts(slots, value, max(visit.now - added_at, 0) // 60))
        return b"".join(parts)

    def _sent_segment_facts(self, segment: Segment) -> Facts:
        slots, number = self._segments.get(segment.id), read_decimal(segment.value)
        return (
            _segment_facts(slots, math.nan if number is None else float(number), math.nan)
            if slots
            else b""
        )

    def of_impression(self, impression: Impression, deals: tuple[Deal, ...]) -> Facts:
        facts = b""
        for source, encode in self._of_impression:
            facts += encode(source(impression))
        return facts + b"".join(map(self._deal_facts, deals)) if deals else facts

    def _deal_facts(self, deal: Deal) -> Facts:
        ref = Ref("deal_id", deal.id)
        return facts_at(
            (self._any_deal, self._slots.get(ref), *self._lists_with.get(("deal_id", ref), ()))
        )
