"""A short cut for edits of a few line items. The others keep their compiled rows."""

from collections.abc import Mapping, Set

import numpy as np

from app.catalog.compiler import Compiler, CreativeTraits, LineItemRows, converting_advertisers
from app.catalog.load.loader import LoadedCatalog
from app.engine.serving.catalog import (
    ServingCatalog,
    prepare_ads,
    served_creatives,
    serving_catalog,
    traits_by_creative,
)
from bidder_core.jit.decorators import NONE, Array

_FORMAT_FIELDS = ("creative_format", "untracked_format", "view_format")


def _ad_counts(line_items: Array) -> Array:
    return np.asarray(line_items["end_ad"] - line_items["first_ad"])


def _ads_of_others(catalog: ServingCatalog, ids: Set[int]) -> Array:
    """Return which ads belong to line items other than these."""
    is_other = np.array([item.id not in ids for item in catalog.compiled.line_items], bool)
    return np.repeat(is_other, _ad_counts(catalog.compiled.tables.line_items))


def _also_outdated(
    catalog: ServingCatalog,
    before: LoadedCatalog,
    loaded: LoadedCatalog,
    shared: Mapping[int, CreativeTraits],
) -> set[int]:
    """Return the line items whose ads depend on something that the edit of another has changed.

    That is whether their advertiser counts conversions, and which ads are their rivals in a pod.
    """
    items = loaded.catalog.line_items.values()
    advertisers = converting_advertisers(before.catalog.line_items.values())
    advertisers ^= converting_advertisers(items)
    served = set(catalog.compiled.tables.ads["creative_id"].tolist())
    earlier = shared if served == shared.keys() else traits_by_creative(before, served)
    creatives = {n for n in served & shared.keys() if earlier[n] != shared[n]}
    return {
        item.id
        for item in items
        if item.advertiser_id in advertisers or not creatives.isdisjoint(item.creatives)
    }


def _renumbered(ads: Array, numbers: list[int]) -> Array:
    """Return a copy of AD rows in which each format has the number that `numbers` gives it."""
    ads, table = ads.copy(), np.array(numbers)
    for name in _FORMAT_FIELDS:
        ads[name] = np.where(ads[name] == NONE, NONE, table[ads[name]])
    return ads


def _joined(old: LineItemRows, new: LineItemRows, ids: list[int]) -> tuple[LineItemRows, Array]:
    """Return the rows of these line items, taking each from `new` if it is there.

    Also return the position of each of their ads among the old ads and then the new.
    """
    settings, rules = old.settings + new.settings, old.rules + new.rules
    positions = {item.id: position for position, item in enumerate(settings)}
    order = [positions[number] for number in ids]
    line_items = np.concatenate([old.line_items, new.line_items], dtype=old.line_items.dtype)[order]
    counts = _ad_counts(line_items)
    sources = line_items["first_ad"] + len(old.ads) * (np.array(order) >= len(old.settings))
    ends = counts.cumsum()
    line_items["first_ad"], line_items["end_ad"] = ends - counts, ends
    ad_order = np.repeat(sources - line_items["first_ad"], counts) + np.arange(counts.sum())
    ads = np.concatenate([old.ads, new.ads], dtype=old.ads.dtype)[ad_order]
    rows = LineItemRows([settings[n] for n in order], line_items, ads, [rules[n] for n in order])
    return rows, ad_order


def recompiled(
    catalog: ServingCatalog, before: LoadedCatalog, loaded: LoadedCatalog, ids: Set[int]
) -> ServingCatalog:
    """Return what serves `loaded`. It differs from `before` only in the line items of `ids`."""
    earlier, tables, items = catalog.compiled, catalog.compiled.tables, loaded.catalog.line_items
    served = set(tables.ads["creative_id"][_ads_of_others(catalog, ids)].tolist())
    served |= served_creatives(loaded, (items[number] for number in ids if number in items))
    shared = traits_by_creative(loaded, served)
    outdated = ids | _also_outdated(catalog, before, loaded, shared)
    fresh = [items[number] for number in sorted(outdated) if number in items]

    is_kept = _ads_of_others(catalog, outdated)
    in_use = np.unique([tables.ads[name][is_kept] for name in _FORMAT_FIELDS]).tolist()
    kept_formats = [catalog.formats[number] for number in in_use if number != NONE]
    ads, formats, traits = prepare_ads(loaded, fresh, shared, kept_formats)
    numbers = {creative_format: number for number, creative_format in enumerate(formats)}
    old_ads = _renumbered(tables.ads, [numbers.get(each, NONE) for each in catalog.formats])

    compiler = Compiler(loaded, traits)
    compiler.continue_from(earlier)
    old = LineItemRows(earlier.line_items, tables.line_items, old_ads, earlier.index_rules)
    rows, ad_order = _joined(old, compiler.rows_of(fresh), list(items))
    every_ad = catalog.ads + ads
    compiled = compiler.with_tables(rows, tables.reads_prices)
    return serving_catalog(loaded, compiled, [every_ad[n] for n in ad_order.tolist()], formats)
