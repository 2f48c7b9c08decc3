"""The kernels' cache on disk: where it is, when it expires, and how it loads quickly."""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any

from numba.core import caching, config, event
from numba.core.runtime.nrt import rtsys

_IMPORT = re.compile(r"^from ((?:bidder_core|app)[\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def _source(module: str) -> bytes:
    """Return the text of a module or of a package's `__init__.py`, and nothing for other names."""
    package, *folders, name = module.split(".")
    folder = files(package).joinpath(*folders)
    for file in (folder / f"{name}.py", folder / name / "__init__.py"):
        if file.is_file():
            return file.read_bytes()
    return b""


def _modules(package: str, folder: Traversable) -> Iterator[str]:
    for entry in folder.iterdir():
        if entry.is_dir():
            yield from _modules(f"{package}.{entry.name}", entry)
        elif entry.name.endswith(".py"):
            yield f"{package}.{entry.name.removesuffix('.py')}"


@cache
def _digest_with_imports(module: str) -> str:
    found, waiting = set(), [module]
    if (
        module == "bidder_core.jit.decorators"
    ):  # The cache of `box` names the types of whatever was boxed.
        waiting += _modules("bidder_core", files("bidder_core"))
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            for origin, names in _IMPORT.findall(_source(name).decode()):
                waiting += [origin] if "." in origin else []
                waiting += (f"{origin}.{word}" for word in re.findall(r"\w+", names))
    return hashlib.sha256(b"".join(map(_source, sorted(found)))).hexdigest()


class _StampWithImports:
    """Expires a cached kernel when its file changes, or any file of ours that it draws on.

    numba looks only at the kernel's own file, so after an upgrade it would go on pricing bids
    with the old version of a step from another file.
    """

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._digest = _digest_with_imports(function.__module__)
        super().__init__(function, file)  # type: ignore[call-arg]

    def get_source_stamp(self) -> tuple[str, bool]:
        return self._digest, bool(config.BOUNDSCHECK)  # type: ignore[attr-defined]


class ChosenFolder(_StampWithImports, caching.UserProvidedCacheLocator):
    """`NUMBA_CACHE_DIR`, when it is set. Several checkouts and versions can share it."""

    def get_cache_path(self) -> str:
        return f"{config.CACHE_DIR}/{self._digest[:16]}"  # type: ignore[attr-defined]


class BesideSource(_StampWithImports, caching.InTreeCacheLocator):
    """The package's `__pycache__`, when it is writable."""


class UserFolder(_StampWithImports, caching.UserWideCacheLocator):
    """The user's cache folder."""


_LOCATORS = ",".join(f"{__name__}.{c.__name__}" for c in (ChosenFolder, BesideSource, UserFolder))


class _Cache(caching.FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba would first import all that it can compile, which is a fifth of a start."""
        rtsys.initialize(target_context)
        try:
            return self._load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        except (AttributeError, ImportError):  # An older version's index names a class that moved.
            self.flush()  # type: ignore[no-untyped-call]
            return None


def enable_cache(compiled: Any) -> None:
    locators = config.CACHE_LOCATOR_CLASSES  # type: ignore[attr-defined]
    config.CACHE_LOCATOR_CLASSES = _LOCATORS  # type: ignore[attr-defined]
    try:
        compiled._cache = _Cache(compiled.py_func)  # type: ignore[no-untyped-call]
    except RuntimeError:
        pass  # No folder is writable, so every start compiles.
    finally:
        config.CACHE_LOCATOR_CLASSES = locators  # type: ignore[attr-defined]


class _FirstCompile(event.Listener):
    def __init__(self, tell: Callable[[], None]) -> None:
        self._waiting = [tell]

    def on_start(self, _: event.Event) -> None:
        if self._waiting:
            self._waiting.pop()()

    def on_end(self, _: event.Event) -> None:
        pass


def on_first_compile(tell: Callable[[], None]) -> AbstractContextManager[object]:
    """Within it, `tell` is called when the cache first lacks a kernel."""
    return event.install_listener("numba:compile", _FirstCompile(tell))
