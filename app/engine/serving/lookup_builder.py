"""Builds the tables in which compiled code looks up a request's values, from a compiled catalog."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from typing import Any, cast

import numpy as np
import orjson

from app.catalog.compiler import CompiledCatalog
from app.catalog.load.circles import Circle
from app.catalog.load.loader import LoadedCatalog
from app.catalog.load.segment_ages import AGED_SEGMENT, AgedSegment
from app.catalog.load.segment_owners import OWN_SEGMENT, PROVIDED_SEGMENT, STANDARD_SEGMENT
from app.catalog.load.targeting import AREA_FEATURES, LISTED_FEATURES
from app.catalog.runtime_settings import LineItemSettings
from app.catalog.taxonomies import CONTENT_TAXONOMIES
from app.common.normalise import COUNTRY_CODES, host_and_parents, language_code
from app.engine import lookups
from app.engine.area_tree import AreaTree
from app.engine.consent.vendors import tcf_vendors
from app.engine.digests import digest_of
from app.engine.endpoints import ExchangeEndpoint, endpoints_of
from app.engine.features.places import LEAST_UTC_OFFSET, MOST_UTC_OFFSET
from app.engine.lookups import SOURCE_FEATURES, Lookups, Medium, Section, Spelling
from app.engine.serving import labels
from app.engine.serving.area_tree_builder import build_area_tree
from app.engine.serving.countries import GDPR_COUNTRIES, utc_offset_ranges
from app.engine.serving.creatives import Ad, AnyFormat
from app.engine.text.tables import TextTableBuilder
from app.engine.tokens.codec import Route
from app.ledger.records import NO_ORDER
from bidder_core.decision.records import Auction
from bidder_core.features import ALWAYS_READ, Ref
from bidder_core.jit.decorators import NONE, Array, rows

_DEFAULT_CURRENCY = "USD"
_WORDLESS = "xx"
"""The language of an ad without words, which every request allows."""
_SEGMENT_FEATURES = ("segment", "segment.value", "segment.age")
_SEGMENT_OWNERS = {PROVIDED_SEGMENT: Section.PROVIDER, STANDARD_SEGMENT: Section.SEGMENT_TAXONOMY}
_EARNING_ROUTES = {"cpc": Route.CLICK, "viewable_cpm": Route.VIEW}
_SPELLINGS = {
    **dict.fromkeys(("placement", "placement_group", "publisher"), Spelling.STRIPPED),
    **dict.fromkeys(("exchange", "content_category"), Spelling.STRIPPED),
    **dict.fromkeys(("region", "postal_code"), Spelling.AREA),
    "city": Spelling.CITY,
    "language": Spelling.LANGUAGE,
    "os_extended": Spelling.OS_VERSION,
    "country": Spelling.STRIPPED,  # It comes from the table of countries, and is right already.
}


def _charges(item: LineItemSettings) -> dict[str, Any]:
    """Return a row of CHARGES."""
    is_cost_plus = item.revenue_type == "cost_plus"
    return {
        "line_item_id": item.id,
        "advertiser_id": item.advertiser_id,
        "insertion_order_id": NO_ORDER
        if item.insertion_order_id is None
        else item.insertion_order_id,
        "earns_on": _EARNING_ROUTES.get(item.revenue_type, 0),
        "event_nanos": item.event_nanos,
        "markup": item.markup if is_cost_plus else 0.0,
        "flat_cpm": item.flat_cpm if is_cost_plus else math.nan,
    }


def _ad_rows(loaded: LoadedCatalog, compiled: CompiledCatalog, ads: Sequence[Ad]) -> Array:
    """Return the rows of AD. An ad with a model's macros follows from its models too."""
    table = np.array([(ad.creative_id, ad.digest, ad.uses_models) for ad in ads], lookups.AD)
    if table["uses_models"].any():
        leaves = digest_of(compiled.leaf_names.tobytes(), [*compiled.leaf_macros.items()])
        spans = compiled.tables.line_items[["first_ad", "end_ad"]].tolist()
        for item, (first, end) in zip(compiled.line_items, spans, strict=True):
            models = [(slot, m, loaded.models[m].modified) for slot, m in item.models.items()]
            for row in (row for row in range(first, end) if ads[row].uses_models):
                table["digest"][row] = digest_of(ads[row].digest, leaves, models)
    return table


class _Builder:
    """Each `add` method fills sections of the text table, and returns the rows that they name."""

    def __init__(self, loaded: LoadedCatalog, compiled: CompiledCatalog) -> None:
        self._loaded, self._index = loaded, compiled.feature_index
        self._targeted = compiled.targeted
        self.table, self._free_sections = TextTableBuilder(), count(len(Section))
        self.named: dict[str, dict[Any, int]] = defaultdict(dict)
        """For each kind of feature or label that the catalog has, its features by their keys."""
        for ref, feature in self._index.items():
            self.named[ref.name][ref.key] = feature

    def add_sources(self) -> Array:
        """Add the documented and mapped ids of each feature that is read."""
        used = {LISTED_FEATURES.get(name, name) for name in self.named}
        sources = []
        for number, feature in enumerate(SOURCE_FEATURES):
            name, is_read = feature.name, feature.name in used
            ids = self._loaded.vocabulary.ids_of(feature) if is_read else {}
            section = next(self._free_sections) if ids else NONE
            for text, code in ids.items():
                self.table.add(section, text, [code])
            source = {"number": number, "feature": self._index.get(Ref(name), NONE)}
            source |= {"id_section": section, "spelling": _SPELLINGS.get(name, Spelling.FOLDED)}
            source["column"] = (*ALWAYS_READ, name).index(name)
            source["is_targeted"] = name in self._targeted
            is_listed = name == "postal_code" and "postal_code_list" in self.named
            sources.append(source | {"is_read": is_read, "is_listed": is_listed})
        return rows(lookups.SOURCE, sources).view(lookups.SOURCES)

    def add_segments(self) -> None:
        """Add each segment that the catalog names without an owner."""
        keys = {str(r.key): r.key for r in self._index if r.name in _SEGMENT_FEATURES}
        aged = {AgedSegment.of_key(key): f for key, f in self.named.get(AGED_SEGMENT, {}).items()}
        for text, key in ({str(segment.id): segment.id for segment in aged} | keys).items():
            features = (self._index.get(Ref(name, key), NONE) for name in _SEGMENT_FEATURES)
            self.table.add(Section.SEGMENT, text, features)
        for (segment_id, least_minutes, most_minutes), feature in aged.items():
            self.table.add(Section.SEGMENT, str(segment_id), [feature, least_minutes, most_minutes])

    def add_segment_owners(self) -> bool:
        """Add each segment that the catalog names with its owner. Return whether it has any."""
        for name, owners in _SEGMENT_OWNERS.items():
            sections: dict[str, int] = defaultdict(self._free_sections.__next__)
            for key, feature in self.named.get(name, {}).items():
                owner, _, segment = str(key).rpartition("\n")
                self.table.add(sections[owner], segment, [feature])
            for owner, section in sections.items():
                self.table.add(owners, owner, [section])
        for segment, feature in self.named.get(OWN_SEGMENT, {}).items():
            self.table.add(Section.OWN_SEGMENT, segment, [feature])
        reserved = self._loaded.catalog.header.own_segments
        for segment_id in reserved:
            self.table.add(Section.RESERVED_SEGMENT, str(segment_id), [1])
        return bool(reserved or self.named.keys() & {*_SEGMENT_OWNERS, OWN_SEGMENT})

    def add_eid_sources(self) -> bool:
        """Add the sources whose extended ids are used. Return whether the catalog limits them."""
        sources = self._loaded.catalog.header.privacy.eid_sources
        for rank, source in enumerate(sources or ()):
            self.table.add(Section.EID_SOURCE, source, [rank])
        return sources is not None

    def add_deals_and_lists(self) -> None:
        """Add each deal that the catalog names, and the members of each list that it uses."""
        deals = {k: [f] for k, f in self.named.get("deal_id", {}).items() if isinstance(k, str)}
        for ref, members in self._loaded.lists.items():
            for member in members if ref in self._index else ():
                if isinstance(member, Ref):
                    deals.setdefault(str(member.key), [NONE]).append(self._index[ref])
                elif isinstance(member, int):
                    self.table.add(Section.POSTAL_CODE, str(member), [self._index[ref]])
        for deal_id, features in deals.items():
            self.table.add(Section.DEAL, deal_id, features)

    def add_content_categories(self) -> bool:
        """Add each targeted content category, and return whether there is any."""
        targeted = {code: f for code, f in self.named["content_category"].items() if code}
        for code, feature in targeted.items():
            trees = (self._loaded.taxonomies.descendants(t, code) for t in CONTENT_TAXONOMIES)
            for covered in set[str]().union(*trees):
                self.table.add(Section.CONTENT_CATEGORY, covered, [feature])
        return bool(targeted)

    def area_tree(self) -> AreaTree:
        """Return the tree of the areas that rules and models name."""
        lists = self._loaded.lists
        refs = [ref for ref in lists if ref.name in AREA_FEATURES and ref in self._index]
        areas = tuple(cast(frozenset[Circle], lists[ref]) for ref in refs)
        tree = self._loaded.build_cache.latest("areas", areas, build_area_tree)
        return tree._replace(features=np.array([self._index[ref] for ref in refs], np.int64))

    def add_advertisers_and_apps(self) -> None:
        """Add what `badv`, `wadomain` and `bapp` can name."""
        for domain, label in self.named.get(labels.ADVERTISER, {}).items():
            self.table.add(Section.ADVERTISER, domain, [label])
        for name in (labels.ADVERTISER, labels.LANDING_HOST):
            for host, label in self.named.get(name, {}).items():
                for parent in host_and_parents(host):
                    self.table.add(Section.ADVERTISERS_UNDER, parent, [label])
        for bundle, label in self.named.get(labels.BUNDLE, {}).items():
            self.table.add(Section.BUNDLE, bundle, [label])

    def add_categories(self) -> Array:
        """Add each category of the ads. A code covers every code under it."""
        keys = ((key.split(":", 1), f) for key, f in self.named.get(labels.CATEGORY, {}).items())
        categories = sorted((int(taxonomy), code, label) for (taxonomy, code), label in keys)
        for row, (taxonomy, code, _) in enumerate(categories):
            for each in sorted(self._loaded.taxonomies.lineage(taxonomy, code)):
                self.table.add(Section.CATEGORY, each, [row])
        return np.array([(label, taxonomy) for taxonomy, _, label in categories], lookups.CATEGORY)

    def taxonomy_labels(self) -> Array:
        """Return the labels that say in which taxonomies an ad has codes, once for each of them."""
        listed = self.named.get(labels.TAXONOMIES, {}).items()
        pairs = [(label, int(number)) for key, label in listed for number in key.split() or [NONE]]
        return np.array(pairs, lookups.CATEGORY)

    def add_dialect_labels(self) -> Array:
        """Add the `crid` of each ad, and return the restricted categories that the ads are in."""
        for revision, label in self.named.get(labels.REVISION, {}).items():
            self.table.add(Section.CREATIVE_REVISION, revision, [label])
        categories = self.named.get(labels.RESTRICTED_CATEGORY, {})
        return np.array([*categories.items()], lookups.RESTRICTED_CATEGORY)

    def add_languages(self) -> Array:
        """Add each language of the ads, under its code and under each range that covers it."""
        tags = {t: f for t, f in self.named.get(labels.LANGUAGE, {}).items() if t != _WORDLESS}
        for tag, label in tags.items():
            parts = tag.split("-") if tag else []
            self.table.add(Section.LANGUAGE_CODE, language_code(tag), [label] if tag else [])
            for length in range(1, len(parts) + 1):
                self.table.add(Section.LANGUAGE_RANGE, "-".join(parts[:length]), [label])
        return np.array([*tags.values()], np.int64)

    def add_countries(self) -> Array:
        """Add each code of each country."""
        countries = {code: row for row, code in enumerate(dict.fromkeys(COUNTRY_CODES.values()))}
        for given, code in COUNTRY_CODES.items():
            self.table.add(Section.COUNTRY, given, [countries[code]])
        offsets, any_offset = utc_offset_ranges(), (LEAST_UTC_OFFSET, MOST_UTC_OFFSET)
        described = [
            (self.table.keep(code.encode()), code in GDPR_COUNTRIES, *offsets.get(code, any_offset))
            for code in countries
        ]
        return np.array(described, lookups.COUNTRY)

    def add_currencies(self, rates: dict[str, float]) -> Array:
        """Add each currency that has a rate."""
        for row, code in enumerate(rates):
            self.table.add(Section.CURRENCY, code, [row])
        described = [(self.table.keep(code.encode()), rate) for code, rate in rates.items()]
        return np.array(described, lookups.CURRENCY)

    def add_endpoint(self, endpoint: ExchangeEndpoint) -> dict[str, Any]:
        """Keep an exchange's seat, and return its row of ENDPOINT."""
        exchange, seat = endpoint.exchange, endpoint.exchange.seat or ""
        bills_on = [endpoint.bills_on_for(medium.name.lower()) for medium in Medium]
        self.table.add(Section.BILLING_IDS, exchange.id, exchange.billing_ids)
        member_id = exchange.seller_member_id
        return {
            "checksum": endpoint.checksum,
            "digest": digest_of(bills_on, endpoint.price_query, endpoint.dialect_name),
            "bills_on": bills_on,
            "view_billed_media": sum(1 << m for m in Medium if bills_on[m] == Route.VIEW),
            "is_price_encrypted": endpoint.is_price_encrypted,
            "notice_seconds": endpoint.notice_seconds,
            "network_ms": exchange.network_ms,
            "auction": Auction[f"{exchange.auction.upper()}_PRICE"],
            "tmax_ms": exchange.tmax or 0.0,
            "taxonomy": exchange.cattax,
            "is_secure": exchange.secure,
            "view_risk_premium": exchange.view_risk_premium,
            "seller_member_id": math.nan if member_id is None else member_id,
            "dialect": endpoint.dialect_name,
            "provider_id": NONE if exchange.provider_id is None else exchange.provider_id,
            "id": self.table.keep(exchange.id.encode()),
            "seat": self.table.keep(seat.encode()),
            "seat_member": self.table.keep(b',"seat":' + orjson.dumps(seat) if seat else b""),
        }


def build_lookups(
    loaded: LoadedCatalog,
    compiled: CompiledCatalog,
    ads: Sequence[Ad],
    formats: Sequence[tuple[str, AnyFormat]],
) -> Lookups:
    """Return the lookups of a catalog. `formats` are numbered by their order."""
    builder, header, index = (
        _Builder(loaded, compiled),
        loaded.catalog.header,
        compiled.feature_index,
    )
    builder.add_segments()
    builder.add_deals_and_lists()
    builder.add_advertisers_and_apps()
    rates = {**header.exchange_rates, header.currency: 1.0}
    currency_rows = {code: row for row, code in enumerate(rates)}
    settings = {
        "tcf_vendors": tcf_vendors(header.privacy),
        "account_currency": currency_rows[header.currency],
        "default_currency": currency_rows.get(_DEFAULT_CURRENCY, NONE),
        "names_segment_owners": builder.add_segment_owners(),
        "lists_eid_sources": builder.add_eid_sources(),
        "targets_content": builder.add_content_categories(),
        "uncategorised": index.get(labels.UNCATEGORISED, NONE),
        "insecure": index.get(labels.INSECURE, NONE),
        "needs_script": index.get(labels.NEEDS_SCRIPT, NONE),
        "no_dsa": index.get(labels.NO_DSA, NONE),
        "renders_dsa": index.get(labels.RENDERS_DSA, NONE),
        "leaves_dsa_to_publisher": index.get(labels.LEAVES_DSA_TO_PUBLISHER, NONE),
        "formats_digests": [
            digest_of(name, [(n, each) for n, each in enumerate(formats) if each[0] == name])
            for name in (medium.name.lower() for medium in Medium)
        ],
    }
    endpoints = endpoints_of(loaded.catalog.exchanges).values()
    return Lookups(
        sources=builder.add_sources(),
        settings=rows(lookups.SETTINGS, [settings]),
        countries=builder.add_countries(),
        currencies=builder.add_currencies(rates),
        categories=builder.add_categories(),
        taxonomy_labels=builder.taxonomy_labels(),
        languages=builder.add_languages(),
        restricted_categories=builder.add_dialect_labels(),
        areas=builder.area_tree(),
        endpoints=rows(lookups.ENDPOINT, [*map(builder.add_endpoint, endpoints)]),
        charges=rows(lookups.CHARGES, [*map(_charges, compiled.line_items)]),
        ads=_ad_rows(loaded, compiled, ads),
        table=builder.table.build(),
    )
