"""Compiles each version of the catalog, and publishes only what compiles."""

import logging
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import NamedTuple

from app.catalog.load.build_cache import BuildCache
from app.catalog.load.loader import LoadedCatalog, load_catalog
from app.catalog.partial_load import are_a_few_line_items, reloaded
from app.catalog.stored_objects import Entry, StoredLoadContext, document_of
from app.catalog_service.store import (
    Action,
    Origin,
    Store,
    VersionInfo,
    of_the_catalog,
    with_changes,
)
from app.common.text_files import Diagnostic, InputError
from app.engine.serving.budget_update import changes_only_budgets, rebudgeted
from app.engine.serving.catalog import ServingCatalog, compile_catalog, without_collection
from app.engine.serving.line_item_update import recompiled
from app.ledger.protocol import Ledger

log = logging.getLogger(__name__)


class _Build(NamedTuple):
    objects: dict[str, Entry]
    loaded: LoadedCatalog
    catalog: ServingCatalog
    is_budget_update: bool
    """Whether it was made from the build before it, without a compile."""


class Publisher:
    """Holds the compiled form of the ledger's latest catalog that compiles on this node."""

    def __init__(
        self,
        store: Store,
        on_load: Callable[[ServingCatalog], None] = lambda _: None,
        while_compiling: Callable[[], AbstractContextManager[None]] = nullcontext,
    ) -> None:
        """Make a publisher that calls `on_load` with each catalog that is to be served."""
        self._while_compiling = while_compiling
        self.store, self.build_cache, self._on_load = store, BuildCache(), on_load
        self.problem: str | None = None
        """Why this node does not serve the ledger's latest version."""
        self.results: list[str] = []
        """`ok` or `refused` for each reload that the workers have not heard of."""
        self.compiles = 0
        """How many of the catalogs that it has taken up were more than a change of budgets."""
        self.author: str | None = None
        """Whose call of the API is being run."""
        self._build: _Build | None = None
        self._tried: VersionInfo | None = None

    @property
    def catalog(self) -> ServingCatalog:
        assert self._build
        return self._build.catalog

    @property
    def loaded(self) -> LoadedCatalog:
        assert self._build
        return self._build.loaded

    def follow(self) -> None:
        """Take up the ledger's latest version. Raises LedgerError, or at first InputError."""
        self.store.catch_up()
        if (info := self.store.version_info) == self._tried:
            return
        self._tried = info
        try:
            self._adopt(self._compile(self.store.objects, info.version))
        except Exception as error:
            if not self._build:
                raise
            self.problem = (
                f"version {info.version} of the catalog does not compile on this node,"
                f" and version {self.catalog.version} goes on serving:\n{error}"
            )
            self.results.append("refused")
            log.error("%s", self.problem, exc_info=not isinstance(error, InputError))

    def publish(
        self, texts: Mapping[str, str], source: Origin, summary: str, undoes: int | None = None
    ) -> list[Diagnostic]:
        """Make a version of those entries that differ, and return the catalog's warnings.

        Raises InputError, OvertakenError or LedgerError.
        """
        store, now = self.store, time.time()
        version = store.version_info.version + 1
        written = {k: Entry(version, now, t) for k, t in texts.items() if t != store.text(k)}
        if not written:
            return []
        changes = of_the_catalog(written)
        build = self._compile(with_changes(store.objects, changes), version)
        info = VersionInfo(version, now, source, summary, len(changes))
        store.commit(info, written | store.entry_of_action(info, Action(self.author, undoes)))
        self._tried = store.version_info
        self._adopt(build)
        return build.catalog.warnings

    def _compile(self, objects: dict[str, Entry], version: int) -> _Build:
        """Compile the objects as this version. Raises InputError."""
        with self._while_compiling():
            last = self._build
            keys = changed_keys(last.objects, objects) if last else []
            updated = self._with_new_budgets(objects, keys)
            catalog, loaded = (
                updated or self._with_new_line_items(objects, keys) or self._compile_whole(objects)
            )
        times = {n: int(objects[f"custom_models/{n}"].published_at) for n in loaded.models}
        catalog = replace(catalog, version=str(version), model_times=times)
        return _Build(objects, loaded, catalog, is_budget_update=updated is not None)

    def _with_new_budgets(
        self, objects: dict[str, Entry], keys: list[str]
    ) -> tuple[ServingCatalog, LoadedCatalog] | None:
        """Return the last catalog with the objects' budgets, or None if more has changed."""
        last = self._build
        if last and all(changes_only_budgets(k, last.objects.get(k), objects.get(k)) for k in keys):
            return rebudgeted(last.catalog, last.loaded, {key: objects[key] for key in keys})
        return None

    def _with_new_line_items(
        self, objects: dict[str, Entry], keys: list[str]
    ) -> tuple[ServingCatalog, LoadedCatalog] | None:
        """Return the last catalog with a few line items changed, or None if more has changed."""
        if not (self._build and are_a_few_line_items(keys, self._build.loaded)):
            return None
        ids = {int(key.partition("/")[2]) for key in keys}
        before = self._build.loaded
        with self.build_cache.for_a_part():
            loaded = reloaded(before, objects, ids)
            return recompiled(self._build.catalog, before, loaded, ids), loaded

    def _compile_whole(self, objects: dict[str, Entry]) -> tuple[ServingCatalog, LoadedCatalog]:
        """Check and compile all the objects. Raises InputError."""
        load_context = StoredLoadContext(document_of(objects), objects, self.build_cache)
        loaded = load_catalog(load_context.folder, load_context)
        return compile_catalog(loaded), loaded

    def _adopt(self, build: _Build) -> None:
        """Make a build the one that is served."""
        self._build, self.problem, info = build, None, self.store.version_info
        self.results.append("ok")
        self.compiles += not build.is_budget_update
        self._on_load(build.catalog)
        log.info(
            "loaded catalog %d (%s): %d line items",
            info.version,
            info.summary,
            len(build.catalog.compiled.line_items),
            extra={"catalog_version": info.version, "source": info.source},
        )


@without_collection()
def served_catalog(ledger: Ledger) -> ServingCatalog | None:
    """Compile the ledger's catalog, or return None if it has none. Raises InputError."""
    store = Store(lambda: ledger)
    store.catch_up()
    if not store.version_info.version:
        return None
    publisher = Publisher(store)
    publisher.follow()
    return publisher.catalog


def changed_keys(before: Mapping[str, Entry], after: Mapping[str, Entry]) -> list[str]:
    """Return the keys of the objects that were added, changed or removed."""
    changed = [k for k, entry in after.items() if k not in before or before[k].text != entry.text]
    return [*changed, *(before.keys() - after.keys())]
