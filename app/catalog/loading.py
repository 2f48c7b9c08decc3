"""Loads a catalog file and everything that it names."""

from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from app.catalog.custom_models import LoadedModel, ModelLoader
from app.catalog.id_map import read_id_map
from app.catalog.report import Report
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


def example_catalog() -> Path:
    """The example, which a wheel carries inside the package and a checkout has in `config/`."""
    package = Path(str(files("app")))
    packaged = package / "example" / "catalog.yaml"
    return packaged if packaged.exists() else package.parent / "config" / "catalog.yaml"


def load_catalog(path: Path, report: Report | None = None) -> LoadedCatalog:
    """Raises InputError with every fault. `report` learns which files were read, even so."""
    report = report or Report(path)
    catalog = validate_catalog(report)
    check_rules(catalog, report)
    vocabulary = Vocabulary(read_id_map(report.document.data.get("id_map"), report))
    models = ModelLoader(catalog, vocabulary, report).load()
    resolver = TargetingResolver(vocabulary, report)
    lists = resolver.lists(catalog)
    targeting = {item.id: resolver.line_item(item) for item in catalog.line_items.values()}
    warnings = report.finish()
    return LoadedCatalog(
        catalog, vocabulary, models, targeting, lists, report.version, warnings, report.folder
    )
