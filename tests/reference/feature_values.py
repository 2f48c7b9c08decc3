"""Turns a request into feature values, each a pair of a feature's place and a number."""

import math
from collections import defaultdict

from app.catalog.load.segment_ages import AGED_SEGMENT, AgedSegment
from app.catalog.load.segment_owners import OWN_SEGMENT, provided_segment, standard_segment
from app.catalog.load.targeting import AREA_FEATURES, LISTED_FEATURES
from app.catalog.vocabulary import normalise
from app.common.normalise import host_and_parents, host_of
from app.openrtb.clearing_price import read_decimal
from bidder_core.decision.log_buffer import MAX_LOGGED_TEXT
from bidder_core.features import ALWAYS_READ, FEATURES, FeatureKind, Ref
from tests.reference.areas import areas_around
from tests.reference.sources import (
    IMPRESSION_SOURCES,
    OTHER_NAMES,
    REQUEST_SOURCES,
    content_categories,
)

_SEGMENT_FEATURES = ("segment", "segment.value", "segment.age")
_AS_GIVEN = {"domain_or_app": lambda domain: host_and_parents(host_of(domain))}


def values_at(features, value=1):
    """Give one value to each of these features that the catalog has, unless it is missing."""
    if value is None or math.isnan(value):
        return []
    return [(feature, float(value)) for feature in features if feature is not None]


class FeatureReader:
    def __init__(self, loaded, feature_index):
        self._index, self._vocabulary = feature_index, loaded.vocabulary
        self._used = {LISTED_FEATURES.get(ref.name, ref.name) for ref in feature_index}
        self._targeted = {name for rules in loaded.targeting.values() for name in rules}
        self._reserved = {*map(str, loaded.catalog.header.own_segments)}
        self._lists_with = defaultdict(list)
        for ref, members in loaded.lists.items():
            for member in members if ref in feature_index and ref.name not in AREA_FEATURES else ():
                self._lists_with[LISTED_FEATURES[ref.name], member].append(feature_index[ref])
        self._areas = {
            feature_index[ref]: circles
            for ref, circles in loaded.lists.items()
            if ref.name in AREA_FEATURES and ref in feature_index
        }
        self._aged = {
            feature: AgedSegment.of_key(ref.key)
            for ref, feature in feature_index.items()
            if ref.name == AGED_SEGMENT
        }
        self._segments = {
            str(ref.key): [feature_index.get(Ref(name, ref.key)) for name in _SEGMENT_FEATURES]
            for ref in feature_index
            if ref.name in _SEGMENT_FEATURES
        }

    def of_request(self, context, exchange, memberships):
        """Return what all impressions share. Loaded segments come last, so their values win."""
        values = []
        for name in self._targeted & OTHER_NAMES.keys():
            for text in OTHER_NAMES[name](context):
                values += self._from_sources({name: _AS_GIVEN.get(name, str)}, text)
        values += self._from_sources(REQUEST_SOURCES, context)
        values += values_at([self._index.get(Ref("seller_member_id"))], exchange.seller_member_id)
        values += self._from_sources({"exchange": lambda _: exchange.id}, context)
        codes = {c for code in content_categories(context) for c in (code, code.partition("-")[0])}
        values += values_at(self._index.get(Ref("content_category", code)) for code in codes)
        values += values_at(areas_around(context, self._areas))
        for provider in context.user.data:
            for segment in provider.segment:
                if segment.id not in self._reserved:
                    values += self._of_segment(segment.id, read_decimal(segment.value), None)
                refs = [provided_segment(name, segment.id) for name in (provider.id, provider.name)]
                refs.append(standard_segment(provider.ext.segtax, segment.id))
                values += values_at(map(self._index.get, refs))
        for segment_id, value, added_at in memberships:
            values += values_at([self._index.get(Ref(OWN_SEGMENT, str(segment_id)))])
            age = max(context.now - added_at, 0) // 60
            values += self._of_segment(str(segment_id), value, age)
            values += values_at(
                feature
                for feature, (aged_id, least, most) in self._aged.items()
                if aged_id == segment_id and least <= age <= most
            )
        return values

    def of_impression(self, impression, deals):
        values = self._from_sources(IMPRESSION_SOURCES, impression)
        for ref in (Ref("deal_id", deal.id) for deal in deals):
            lists = self._lists_with.get(("deal_id", ref), ())
            values += values_at([self._index.get(Ref("deal_id")), self._index.get(ref), *lists])
        return values

    def logged_texts(self, context, impression):
        """Return the text of each feature in a bid's log row."""
        given = {name: read(context) for name, read in REQUEST_SOURCES.items()}
        given |= {name: read(impression) for name, read in IMPRESSION_SOURCES.items()}
        last_texts = (["", *self._texts(name, given[name])][-1] for name in ALWAYS_READ)
        return [
            text and normalise(FEATURES[name], text)[:MAX_LOGGED_TEXT]
            for name, text in zip(ALWAYS_READ, last_texts, strict=True)
        ]

    def _from_sources(self, sources, subject):
        values = []
        for name in filter(self._used.__contains__, sources):
            feature, given = self._index.get(Ref(name)), sources[name](subject)
            if FEATURES[name].kind is not FeatureKind.CATEGORY:
                values += values_at([feature], given)
                continue
            for text in self._texts(name, given):
                code = self._vocabulary.code(FEATURES[name], text)
                values += values_at([feature], code)
                values += values_at(self._lists_with.get((name, int(code)), ()))
        return values

    def _texts(self, name, given):
        """Yield each text that the feature can have. A rule on a domain covers its subdomains."""
        texts = [given] if isinstance(given, str) else given
        if name == "domain":
            texts = host_and_parents(host_of(given))[::-1]
        for text in filter(str.strip, texts):
            try:
                normalise(FEATURES[name], text)
            except ValueError:
                continue
            yield text

    def _of_segment(self, segment_id, value, age_minutes):
        features = self._segments.get(segment_id, [None] * 3)
        pairs = zip(features, (1, value, age_minutes), strict=True)
        return [each for feature, number in pairs for each in values_at([feature], number)]
