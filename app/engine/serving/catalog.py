"""A catalog made ready to serve. A plan is plain data, so another process can prepare it."""

import gc
import zlib
from collections.abc import Iterator, Set
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from app.catalog.compiler import CompiledCatalog, Compiler, CreativeTraits
from app.catalog.load.loader import LoadedCatalog, load_catalog
from app.catalog.load.targeting import Key
from app.catalog.runtime_settings import BudgetSettings, advertiser_budget
from app.catalog.schema.creatives import Creative
from app.catalog.schema.sections import Advertiser, Attribution, Exchange, Header
from app.catalog.vocabulary import Vocabulary
from app.common.text_files import Diagnostic
from app.engine.blocks import labels_of
from app.engine.serving.creatives import Ad, AnyFormat, is_insecure, prepare_ad, seconds_of
from bidder_core.features import Ref
from bidder_core.frequency import Owner
from bidder_core.models.bonsai.syntax import Tree


class AdvertiserTerms(NamedTuple):
    budget: BudgetSettings
    attribution: Attribution


@dataclass(frozen=True)
class ServingCatalog:
    compiled: CompiledCatalog
    ads: list[Ad]
    """One for each row of the compiled `ads`."""
    formats: list[tuple[str, AnyFormat]]
    """Each with its medium."""
    header: Header
    """Without its lists."""
    exchanges: dict[str, Exchange]
    advertisers: dict[int, AdvertiserTerms]
    click_urls: dict[int, str]
    zones: dict[tuple[int, int], str]
    """By Owner and id, where it is not UTC."""
    model_times: dict[int, int]
    vocabulary: Vocabulary
    lists: dict[Ref, frozenset[Key]]
    version: str
    warnings: list[Diagnostic]

    def reads_requests_as(self, other: "ServingCatalog") -> bool:
        """Whether every request makes the same facts and offers under both."""
        ours, theirs = (
            (
                catalog.compiled.feature_index,
                catalog.formats,
                catalog.header,
                [*catalog.exchanges.values()],
                catalog.lists,
            )
            for catalog in (self, other)
        )
        return ours == theirs and self.vocabulary.agrees_with(other.vocabulary)

    @property
    def longest_hold_seconds(self) -> float:
        return max(exchange.hold_seconds for exchange in self.exchanges.values())


def exchange_checksum(exchange_id: str) -> int:
    return zlib.crc32(exchange_id.encode())


def _ad(
    creative: Creative, advertiser: Advertiser, line_item_id: int, macros: Set[tuple[str, str]]
) -> tuple[Ad, tuple[Ref, ...]]:
    ad = prepare_ad(creative, advertiser, line_item_id, {name for name, _ in macros})
    return ad, labels_of(creative, advertiser, is_insecure=is_insecure(creative, ad, macros))


def _prepare_ads(
    loaded: LoadedCatalog,
) -> tuple[list[Ad], list[tuple[str, AnyFormat]], dict[tuple[int, int], CreativeTraits]]:
    catalog, shelf = loaded.catalog, loaded.build_cache.begin("ads")
    macros_of = {
        model_id: {macro for leaf in entry.model.leaves for macro in leaf.macros.items()}
        for model_id, entry in loaded.models.items()
        if isinstance(entry.model, Tree)
    }
    advertisers = {a.id: a.model_dump_json() for a in catalog.advertisers.values()}
    creatives = {c.id: c.model_dump_json() for c in catalog.creatives.values()}
    ads, labels = {}, {}
    for item in catalog.line_items.values():
        advertiser = catalog.advertisers[item.advertiser_id]
        macros = frozenset(macro for m in item.attached.values() for macro in macros_of.get(m, ()))
        for creative_id in loaded.creatives_of(item):
            key, creative = (item.id, creative_id), catalog.creatives[creative_id]
            sources = item.id, creatives[creative_id], advertisers[advertiser.id], macros
            ads[key], labels[key] = shelf.get(sources, _ad, creative, advertiser, item.id, macros)
    # Forms that can share an offer get neighbouring numbers.
    formats = list(dict.fromkeys((ad.medium, ad.creative_format) for ad in ads.values()))
    formats.sort(key=lambda pair: (pair[0], seconds_of(pair[1])))
    numbers = {creative_format: number for number, creative_format in enumerate(formats)}
    traits = {
        key: CreativeTraits(numbers[ad.medium, ad.creative_format], labels[key])
        for key, ad in ads.items()
    }
    return list(ads.values()), formats, traits


@contextmanager
def without_collection() -> Iterator[None]:
    """Loading makes millions of objects and frees few, so the collector would double its time."""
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


def compile_catalog(loaded: LoadedCatalog) -> ServingCatalog:
    catalog = loaded.catalog
    ads, formats, traits = _prepare_ads(loaded)
    ids_by_owner = [*catalog.advertisers], [*catalog.line_items], [*catalog.creatives]
    objects = zip(Owner, ids_by_owner, strict=True)
    zones = {(o.value, i): catalog.zone_of_object(o, i) for o, ids in objects for i in ids}
    lists = {name: None for name, value in catalog.header if isinstance(value, list)}
    return ServingCatalog(
        compiled=Compiler(loaded, traits).compile(),
        ads=ads,
        formats=formats,
        header=catalog.header.model_copy(update=lists | {"id_map": None}),
        exchanges=catalog.exchanges,
        advertisers={
            a.id: AdvertiserTerms(advertiser_budget(a), a.attribution)
            for a in catalog.advertisers.values()
        },
        click_urls={c.id: c.click_url for c in catalog.creatives.values() if c.click_url},
        zones={owner: zone for owner, zone in zones.items() if zone != "UTC"},
        model_times={model_id: model.modified for model_id, model in loaded.models.items()},
        vocabulary=loaded.vocabulary,
        lists=loaded.lists,
        version=loaded.version,
        warnings=loaded.warnings,
    )
