"""A catalog made ready to serve. It is plain data, so another process can prepare it."""

import gc
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence, Set
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from app.catalog.compiler import CompiledCatalog, Compiler, CreativeTraits
from app.catalog.load.budgets import BudgetSettings, advertiser_budget, budget_periods
from app.catalog.load.loader import LoadedCatalog, load_catalog
from app.catalog.runtime_settings import (
    InsertionOrderSettings,
    LineItemSettings,
    insertion_order_settings,
)
from app.catalog.schema.creatives import Creative
from app.catalog.schema.dialects import DialectName
from app.catalog.schema.line_items import LineItem
from app.catalog.schema.sections import Advertiser, Attribution, Catalog, Exchange, Header
from app.common.text_files import Diagnostic
from app.engine.lookups import Lookups, Medium
from app.engine.serving.creatives import (
    Ad,
    AnyFormat,
    is_insecure,
    needing_view_tracker,
    prepare_ad,
    seconds_of,
)
from app.engine.serving.labels import (
    NEEDS_SCRIPT,
    PodRivals,
    category_labels,
    dialect_labels,
    labels_of,
)
from app.engine.serving.lookup_builder import build_lookups
from app.ledger.records import INSERTION_ORDER, LINE_ITEM, Account
from bidder_core.features import Ref
from bidder_core.frequency import Owner
from bidder_core.jit.decorators import NONE
from bidder_core.models.bonsai.syntax import Tree


class AdvertiserSettings(NamedTuple):
    """What a worker needs to know of an advertiser."""

    budget: BudgetSettings
    attribution: Attribution
    click_domains: tuple[str, ...]
    """Where a click may be sent on. The first is the advertiser's own domain."""
    name: str
    """Its domain, if it has no name."""


@dataclass(frozen=True)
class ServingCatalog:
    """All that a worker needs of a catalog."""

    compiled: CompiledCatalog
    ads: list[Ad]
    """It has one for each row of the compiled `ads`."""
    formats: list[tuple[str, AnyFormat]]
    """The distinct formats of the ads, each with its medium."""
    header: Header
    """The catalog's own settings, without its lists."""
    exchanges: dict[str, Exchange]
    advertisers: dict[int, AdvertiserSettings]
    insertion_orders: dict[int, InsertionOrderSettings]
    flights: dict[Account, tuple[BudgetSettings, ...]]
    """The flights of each line item and order that has `flights`, in order of time."""
    click_urls: dict[int, str]
    counted_conversions: dict[int, tuple[str, ...]]
    """For each line item that says so, the names of the conversions that count."""
    zones: dict[tuple[int, int], str]
    """The time zones other than UTC, by Owner and id."""
    model_times: dict[int, int]
    """When each custom model was last changed."""
    lookups: Lookups
    version: str
    warnings: list[Diagnostic]

    @property
    def longest_hold_seconds(self) -> float:
        """The longest time for which a bid on any exchange holds budget."""
        return max(exchange.hold_seconds for exchange in self.exchanges.values())


def _ad(
    creative: Creative, advertiser: Advertiser, macros: Set[tuple[str, str]]
) -> tuple[Ad, tuple[Ref, ...]]:
    """Return a creative's ad and its labels. `macros` are those that its models may set."""
    ad = prepare_ad(creative, advertiser, {name for name, _ in macros})
    return ad, labels_of(creative, advertiser, is_insecure=is_insecure(creative, ad, macros))


def traits_by_creative(loaded: LoadedCatalog, served: Set[int]) -> dict[int, CreativeTraits]:
    """Return those traits of each served creative that follow from the rest of the catalog."""
    creatives = [loaded.catalog.creatives[creative_id] for creative_id in served]
    rivals = PodRivals(creatives, loaded.taxonomies)
    return {
        creative.id: CreativeTraits(
            creative_format=NONE,
            labels=category_labels(creative, loaded.taxonomies) + rivals.by_media_file(creative),
            rival_categories=rivals.by_category(creative),
            rival_media_files=rivals.by_media_file(creative),
        )
        for creative in creatives
    }


class PreparedAds(NamedTuple):
    """Some line items' ads, the catalog's distinct formats, and what the compiler needs of each."""

    ads: list[Ad]
    formats: list[tuple[str, AnyFormat]]
    traits: dict[tuple[int, int], CreativeTraits]


def served_creatives(loaded: LoadedCatalog, items: Iterable[LineItem]) -> set[int]:
    """Return the ids of the creatives that these line items have ads of."""
    return {creative_id for item in items for creative_id in loaded.creatives_of(item)}


def prepare_ads(
    loaded: LoadedCatalog,
    items: Collection[LineItem],
    shared: Mapping[int, CreativeTraits],
    other_formats: Iterable[tuple[str, AnyFormat]] = (),
) -> PreparedAds:
    """Prepare these line items' ads. `other_formats` are those of the catalog's other ads."""
    catalog, cache = loaded.catalog, loaded.build_cache.begin("ads")
    models = {m: loaded.models[m].model for item in items for m in item.attached.values()}
    macros_of = {
        model_id: {macro for leaf in model.leaves for macro in leaf.macros.items()}
        for model_id, model in models.items()
        if isinstance(model, Tree)
    }
    advertisers = {a.id: a.model_dump_json() for a in catalog.advertisers.values()}
    creatives = {n: catalog.creatives[n].model_dump_json() for n in served_creatives(loaded, items)}
    ads, labels, untracked, viewed = {}, {}, {}, {}
    bills_native_views = any(e.bill_on_for("native") == "view" for e in catalog.exchanges.values())
    has_dialect = any(e.dialect_name is not DialectName.OPENRTB for e in catalog.exchanges.values())
    for item in items:
        advertiser = catalog.advertisers[item.advertiser_id]
        macros = frozenset(macro for m in item.attached.values() for macro in macros_of.get(m, ()))
        for creative_id in loaded.creatives_of(item):
            key, creative = (item.id, creative_id), catalog.creatives[creative_id]
            sources = creatives[creative_id], advertisers[advertiser.id], macros
            ads[key], labels[key] = cache.get(sources, _ad, creative, advertiser, macros)
            if has_dialect:
                labels[key] += dialect_labels(ads[key])
            if creative.type == "native" and item.revenue.type == "viewable_cpm":
                untracked[key], ads[key] = ads[key], needing_view_tracker(ads[key])
            if creative.tracks_views:
                is_optional = creative.type == "native" and bills_native_views
                viewed[key] = needing_view_tracker(ads[key]) if is_optional else ads[key]
            if ads[key].measures_views and item.revenue.type == "viewable_cpm":
                labels[key] += (NEEDS_SCRIPT,)  # Without its script, it would earn nothing.
    # Formats that can share an offer get neighbouring numbers.
    every_ad = [*ads.values(), *untracked.values(), *viewed.values()]
    own_formats = ((ad.medium, ad.creative_format) for ad in every_ad)
    formats = list(dict.fromkeys((*other_formats, *own_formats)))
    formats.sort(key=lambda pair: (pair[0], seconds_of(pair[1])))
    numbers = {creative_format: number for number, creative_format in enumerate(formats)}
    traits = {
        key: shared[ad.creative_id]._replace(
            creative_format=numbers[ad.medium, ad.creative_format],
            labels=labels[key] + shared[ad.creative_id].labels,
            view_format=numbers[ad.medium, viewed[key].creative_format] if key in viewed else NONE,
            medium=Medium[ad.medium.upper()].value,
        )
        for key, ad in ads.items()
    }
    for key, ad in untracked.items():
        traits[key] = traits[key]._replace(untracked_format=numbers[ad.medium, ad.creative_format])
    return PreparedAds(list(ads.values()), formats, traits)


@contextmanager
def without_collection() -> Iterator[None]:
    """Pause the garbage collector, for work that makes millions of objects and frees few."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@without_collection()
def prepare_catalog(path: Path) -> ServingCatalog:
    """Load and compile a catalog. Raises InputError with every fault."""
    return compile_catalog(load_catalog(path))


def insertion_orders_of(
    catalog: Catalog, items: Sequence[LineItemSettings]
) -> dict[int, InsertionOrderSettings]:
    """Return the settings of each insertion order."""
    members = defaultdict(list)
    for item in items:
        members[item.insertion_order_id].append(item)
    return {
        order.id: insertion_order_settings(order, catalog, members[order.id])
        for order in catalog.insertion_orders.values()
    }


def flights_of(catalog: Catalog) -> dict[Account, tuple[BudgetSettings, ...]]:
    """Return the flights of each line item and insertion order that has any."""
    return {
        Account(kind, owner.id): budget_periods(owner, catalog)
        for kind, owners in (
            (INSERTION_ORDER, catalog.insertion_orders),
            (LINE_ITEM, catalog.line_items),
        )
        for owner in owners.values()
        if owner.flights
    }


def compile_catalog(loaded: LoadedCatalog) -> ServingCatalog:
    """Make a loaded catalog ready to serve."""
    items = loaded.catalog.line_items.values()
    shared = traits_by_creative(loaded, served_creatives(loaded, items))
    ads, formats, traits = prepare_ads(loaded, items, shared)
    return serving_catalog(loaded, Compiler(loaded, traits).compile(), ads, formats)


def serving_catalog(
    loaded: LoadedCatalog,
    compiled: CompiledCatalog,
    ads: list[Ad],
    formats: list[tuple[str, AnyFormat]],
) -> ServingCatalog:
    """Add to a compiled catalog the rest of what a worker needs."""
    catalog = loaded.catalog
    sections: tuple[Iterable[int], ...] = (
        catalog.advertisers,
        catalog.line_items,
        catalog.creatives,
        catalog.insertion_orders,
    )
    objects = zip(Owner, sections, strict=True)
    zones = {(o.value, i): catalog.zone_of_object(o, i) for o, ids in objects for i in ids}
    lists = {name: None for name, value in catalog.header if isinstance(value, list)}
    return ServingCatalog(
        compiled=compiled,
        ads=ads,
        formats=formats,
        header=catalog.header.model_copy(
            update=lists | {"id_map": None, "taxonomy_files": {}, "own_segments": ()}
        ),
        exchanges=catalog.exchanges,
        advertisers={
            a.id: AdvertiserSettings(
                advertiser_budget(a),
                a.attribution,
                (a.domain, *a.click_domains),
                a.name or a.domain,
            )
            for a in catalog.advertisers.values()
        },
        insertion_orders=insertion_orders_of(catalog, compiled.line_items),
        flights=flights_of(catalog),
        click_urls={c.id: c.click_url for c in catalog.creatives.values() if c.click_url},
        counted_conversions={
            item.id: item.conversions for item in catalog.line_items.values() if item.conversions
        },
        zones={owner: zone for owner, zone in zones.items() if zone != "UTC"},
        model_times={model_id: model.modified for model_id, model in loaded.models.items()},
        lookups=build_lookups(loaded, compiled, ads, formats),
        version=loaded.version,
        warnings=loaded.warnings,
    )
