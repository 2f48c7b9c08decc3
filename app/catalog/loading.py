"""Loads a catalog file and everything that it names."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.resources import files
from pathlib import Path

from app.catalog.custom_models import LoadedModel, ModelLoader, paused_models
from app.catalog.id_map import read_id_map
from app.catalog.line_items import LineItem
from app.catalog.recall import BuildCache, fingerprint
from app.catalog.report import LoadContext
from app.catalog.rules import check_rules
from app.catalog.schema import Catalog
from app.catalog.targeting import Key, Keys, TargetingResolver
from app.catalog.validation import validate_catalog
from app.catalog.vocabulary import Vocabulary
from app.text import Diagnostic
from bidder_core.features import Ref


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

    @cached_property
    def _paused_models(self) -> set[int]:
        return paused_models(self.catalog, self.models)

    def is_paused(self, item: LineItem) -> bool:
        """Its models price its bids, so it does not go on without one of them."""
        catalog = self.catalog
        return (
            item.paused
            or catalog.advertisers[item.advertiser_id].paused
            or all(catalog.creatives[creative_id].paused for creative_id in item.creatives)
            or not self._paused_models.isdisjoint(item.attached.values())
        )

    def creatives_of(self, item: LineItem) -> Sequence[int]:
        """Those that are not paused. If all are, it keeps them and is paused itself."""
        running = [c for c in item.creatives if not self.catalog.creatives[c].paused]
        return running or item.creatives


def example_catalog() -> Path:
    """The example, which a wheel carries inside the package and a checkout has in `config/`."""
    package = Path(str(files("app")))
    packaged = package / "example" / "catalog.yaml"
    return packaged if packaged.exists() else package.parent / "config" / "catalog.yaml"


def load_catalog(path: Path, load_context: LoadContext | None = None) -> LoadedCatalog:
    """Raises InputError with every fault. `report` learns which files were read, even so."""
    load_context = load_context or LoadContext(path)
    catalog = validate_catalog(load_context)
    check_rules(catalog, load_context)
    id_map = read_id_map(load_context.document.data.get("id_map"), load_context)
    vocabulary = load_context.build_cache.begin("vocabulary").get(
        fingerprint(id_map), Vocabulary, id_map
    )
    models = ModelLoader(catalog, vocabulary, load_context).load()
    resolver = TargetingResolver(vocabulary, load_context)
    lists = resolver.lists(catalog)
    targeting = {item.id: resolver.line_item(item) for item in catalog.line_items.values()}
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
    )
