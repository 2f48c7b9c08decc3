"""Builds the tables in which compiled code looks up a request's values, from a compiled catalog."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from typing import Any

import numpy as np
import orjson

from app.catalog.compiler import CompiledCatalog
from app.catalog.load.loader import LoadedCatalog
from app.catalog.load.targeting import LISTED_FEATURES, PROVIDED_SEGMENT
from app.catalog.runtime_settings import LineItemSettings
from app.catalog.taxonomies import CONTENT_TAXONOMY_1
from app.common.normalise import COUNTRY_CODES, host_and_parents, language_code
from app.engine import lookups
from app.engine.digests import digest_of
from app.engine.endpoints import ExchangeEndpoint, endpoints_of
from app.engine.features.places import LEAST_UTC_OFFSET, MOST_UTC_OFFSET
from app.engine.lookups import SOURCE_FEATURES, Lookups, Medium, Section, Spelling
from app.engine.serving import labels
from app.engine.serving.countries import GDPR_COUNTRIES, utc_offset_ranges
from app.engine.serving.creatives import Ad, AnyFormat
from app.engine.text.tables import TextTableBuilder
from app.engine.tokens.codec import Route
from bidder_core.decision.records import Auction
from bidder_core.features import ALWAYS_READ, Ref
from bidder_core.jit.decorators import NONE, Array, rows

_DEFAULT_CURRENCY = "USD"
_WORDLESS = "xx"
"""The language of an ad without words, which every request allows."""
_SEGMENT_FEATURES = ("segment", "segment.value", "segment.age")
_EARNING_ROUTES = {"cpc": Route.CLICK, "viewable_cpm": Route.VIEW}
_SPELLINGS = {
    **dict.fromkeys(("placement", "placement_group", "publisher"), Spelling.STRIPPED),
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
            is_listed = name == "postal_code" and "postal_code_list" in self.named
            sources.append(source | {"is_read": is_read, "is_listed": is_listed})
        return rows(lookups.SOURCE, sources).view(lookups.SOURCES)

    def add_segments(self) -> None:
        """Add each segment that the catalog names, with or without its provider."""
        keys = {str(r.key): r.key for r in self._index if r.name in _SEGMENT_FEATURES}
        for text, key in keys.items():
            features = (self._index.get(Ref(name, key), NONE) for name in _SEGMENT_FEATURES)
            self.table.add(Section.SEGMENT, text, features)
        sections: dict[str, int] = defaultdict(self._free_sections.__next__)
        for key, feature in self.named.get(PROVIDED_SEGMENT, {}).items():
            provider, _, segment = str(key).rpartition("\n")
            self.table.add(sections[provider], segment, [feature])
        for provider, section in sections.items():
            self.table.add(Section.PROVIDER, provider, [section])

    def add_deals_and_lists(self) -> None:
        """Add each deal that the catalog names, and the members of each list that it uses."""
        deals = {k: [f] for k, f in self.named.get("deal_id", {}).items() if isinstance(k, str)}
        for ref, members in self._loaded.lists.items():
            for member in members if ref in self._index else ():
                if isinstance(member, Ref):
                    deals.setdefault(str(member.key), [NONE]).append(self._index[ref])
                else:
                    self.table.add(Section.POSTAL_CODE, str(member), [self._index[ref]])
        for deal_id, features in deals.items():
            self.table.add(Section.DEAL, deal_id, features)

    def add_advertisers_and_apps(self) -> None:
        """Add what `badv`, `wadomain` and `bapp` can name."""
        for domain, label in self.named.get(labels.ADVERTISER, {}).items():
            self.table.add(Section.ADVERTISER, domain, [label])
            for parent in host_and_parents(domain):
                self.table.add(Section.ADVERTISERS_UNDER, parent, [label])
        for bundle, label in self.named.get(labels.BUNDLE, {}).items():
            self.table.add(Section.BUNDLE, bundle, [label])

    def add_categories(self) -> Array:
        """Add each category of the ads. In the first taxonomy, `IAB7` also covers `IAB7-3`."""
        keys = ((key.split(":", 1), f) for key, f in self.named.get(labels.CATEGORY, {}).items())
        categories = sorted((int(taxonomy), code, label) for (taxonomy, code), label in keys)
        for row, (taxonomy, code, _) in enumerate(categories):
            parent = code.partition("-")[0] if taxonomy == CONTENT_TAXONOMY_1 else code
            for each in dict.fromkeys((code, parent)):
                self.table.add(Section.CATEGORY, each, [row])
        return np.array([(label, taxonomy) for taxonomy, _, label in categories], lookups.CATEGORY)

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
        member_id = exchange.seller_member_id
        return {
            "checksum": endpoint.checksum,
            "digest": digest_of(bills_on, endpoint.price_query),
            "bills_on": bills_on,
            "is_price_encrypted": endpoint.is_price_encrypted,
            "notice_seconds": endpoint.notice_seconds,
            "network_ms": exchange.network_ms,
            "auction": Auction[f"{exchange.auction.upper()}_PRICE"],
            "tmax_ms": exchange.tmax or 0.0,
            "taxonomy": exchange.cattax,
            "is_secure": exchange.secure,
            "view_risk_premium": exchange.view_risk_premium,
            "seller_member_id": math.nan if member_id is None else member_id,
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
        "tcf_vendor_id": header.privacy.tcf_vendor_id or 0,
        "account_currency": currency_rows[header.currency],
        "default_currency": currency_rows.get(_DEFAULT_CURRENCY, NONE),
        "names_providers": PROVIDED_SEGMENT in builder.named,
        "uncategorised": index.get(labels.UNCATEGORISED, NONE),
        "insecure": index.get(labels.INSECURE, NONE),
        "no_dsa": index.get(labels.NO_DSA, NONE),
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
        languages=builder.add_languages(),
        endpoints=rows(lookups.ENDPOINT, [*map(builder.add_endpoint, endpoints)]),
        charges=rows(lookups.CHARGES, [*map(_charges, compiled.line_items)]),
        ads=_ad_rows(loaded, compiled, ads),
        table=builder.table.build(),
    )
