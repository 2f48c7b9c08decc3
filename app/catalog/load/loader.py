"""Loads a catalog file and everything that it names."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.resources import files
from pathlib import Path

from app.catalog.load.build_cache import BuildCache, fingerprint
from app.catalog.load.context import LoadContext
from app.catalog.load.creative_codes import check_creative_codes
from app.catalog.load.custom_models import LoadedModel, ModelLoader, paused_models
from app.catalog.load.idle_settings import check_idle_settings
from app.catalog.load.rules import check_exchanges, check_rules
from app.catalog.load.source_files import Location
from app.catalog.load.targeting import Key, Keys, TargetingResolver
from app.catalog.load.taxonomy_files import read_taxonomies
from app.catalog.load.validation import validate_catalog
from app.catalog.schema.line_items import LineItem
from app.catalog.schema.sections import Catalog
from app.catalog.taxonomies import Taxonomies
from app.catalog.vocabulary import IdMap, Vocabulary, normalise
from app.common.file_kinds import ID_MAP
from app.common.text_files import Diagnostic, InputError
from bidder_core.features import FeatureKind, Ref, find_feature


def read_id_map(given: object, load_context: LoadContext) -> IdMap:
    """Read the catalog's `id_map`: the ids that a model trained elsewhere gives to texts.

    `given` is `{feature: {text: id}}`, or the name of a YAML or JSON file that holds that.
    """
    document = load_context.document
    at: Location = ("id_map",)
    if isinstance(given, str):
        path = load_context.file(given, at)
        if path is None:
            return {}
        try:
            document, at = load_context.read_document(path, ID_MAP), ()
        except InputError as error:
            load_context.diagnostics += error.diagnostics
            return {}
        given = document.data

    def fault(message: str, *steps: str) -> None:
        load_context.diagnostics.append(document.diagnostic((*at, *steps), f"id_map: {message}"))

    id_map: dict[str, dict[str, int]] = {}
    if not isinstance(given, dict | None):
        fault("expected ids by feature, such as {domain: {news.example: 17}}")
        return {}
    for name, ids in (given or {}).items():
        try:
            feature = find_feature(str(name))
            if (
                feature.kind is not FeatureKind.CATEGORY
                or name == "deal_id"
                or not isinstance(ids, dict)
            ):
                raise ValueError(f"'{name}' must be a category, with an id for each text")
        except ValueError as error:
            fault(str(error), name)
            continue
        mapped = id_map.setdefault(feature.name, {})
        for text, number in ids.items():
            try:
                if type(number) is not int or not 0 <= number < 2**32 - 1:
                    raise ValueError(f"an id is from 0 to {2**32 - 2}, found {number!r:.40}")
                if mapped.setdefault(normalise(feature, str(text)), number) != number:
                    raise ValueError(f"'{text}' has two ids")
            except ValueError as error:
                fault(str(error), name, text)
    return id_map


@dataclass(frozen=True)
class LoadedCatalog:
    """A catalog without errors."""

    catalog: Catalog
    vocabulary: Vocabulary
    models: dict[int, LoadedModel]
    targeting: dict[int, dict[str, Keys]]
    """By line item and feature."""
    lists: dict[Ref, frozenset[Key]]
    version: str
    """A digest of all the files."""
    warnings: list[Diagnostic]
    folder: Path
    """The files that the catalog names are relative to it."""
    build_cache: BuildCache
    taxonomies: Taxonomies

    @cached_property
    def _paused_models(self) -> set[int]:
        return paused_models(self.catalog, self.models)

    def is_paused(self, item: LineItem) -> bool:
        """Return whether a line item, a level above it, a model or all its creatives are paused."""
        catalog, order = self.catalog, self.catalog.order_of(item)
        return (
            item.paused
            or (order is not None and order.paused)
            or catalog.advertisers[item.advertiser_id].paused
            or all(catalog.creatives[creative_id].paused for creative_id in item.creatives)
            or not self._paused_models.isdisjoint(item.attached.values())
        )

    def creatives_of(self, item: LineItem) -> Sequence[int]:
        """Return a line item's running creatives, or all of them if none is running."""
        running = [c for c in item.creatives if not self.catalog.creatives[c].paused]
        return running or item.creatives


def example_catalog() -> Path:
    """Return the example's path: inside the package in a wheel, or in a checkout's `config/`."""
    package = Path(str(files("app")))
    packaged = package / "example" / "catalog.yaml"
    return packaged if packaged.exists() else package.parent / "config" / "catalog.yaml"


def load_catalog(path: Path, load_context: LoadContext | None = None) -> LoadedCatalog:
    """Load and check a catalog. Raises InputError with every fault.

    Even then, `load_context` has learned which files were read.
    """
    load_context = load_context or LoadContext(path)
    catalog = validate_catalog(load_context)
    check_rules(catalog, load_context)
    check_exchanges(catalog, load_context)
    taxonomies = read_taxonomies(catalog.header, load_context)
    check_creative_codes(catalog, taxonomies, load_context)
    id_map = read_id_map(load_context.document.data.get("id_map"), load_context)
    vocabulary = load_context.build_cache.begin("vocabulary").get(
        fingerprint(id_map), Vocabulary, id_map
    )
    models = ModelLoader(catalog, vocabulary, load_context).load()
    resolver = TargetingResolver(catalog, vocabulary, taxonomies, load_context)
    targeting = {item.id: resolver.line_item(item) for item in catalog.line_items.values()}
    lists = resolver.lists()
    check_idle_settings(catalog, targeting, load_context)
    warnings = load_context.finish()
    return LoadedCatalog(
        catalog,
        vocabulary,
        models,
        targeting,
        lists,
        load_context.version,
        warnings,
        load_context.folder,
        load_context.build_cache,
        taxonomies,
    )
