"""The kernels' cache on disk: where it is, when it expires, and how it loads quickly."""

import hashlib
import pickle
import re
import secrets
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from enum import Enum, auto
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

import numba
from numba.core.compiler import CompileResult
from numba.core.runtime.nrt import rtsys
from numba.core.serialize import dumps
from numba.misc.appdirs import AppDirs

_numba: Any = numba
_CHECKSUM_BYTES = 32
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
    """Return a digest of a module's text and of every file of ours that it draws on.

    numba's own cache looks only at the kernel's file, so after an upgrade it would go on pricing
    bids with the old version of a step from another file.
    """
    found, waiting = set(), [module]
    if module == "bidder_core.jit.decorators":
        # The cache of `box` names the types of whatever was boxed.
        waiting += _modules("bidder_core", files("bidder_core"))
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            for origin, names in _IMPORT.findall(_source(name).decode()):
                waiting += [origin] if "." in origin else []
                waiting += (f"{origin}.{word}" for word in re.findall(r"\w+", names))
    return hashlib.sha256(b"".join(map(_source, sorted(found)))).hexdigest()


class CacheEvent(Enum):
    LOADED = auto()
    DAMAGED = auto()
    COMPILING = auto()
    COMPILED = auto()
    NOT_SAVED = auto()


Observer = Callable[[CacheEvent, str], None]
"""Is told what happened, and the full name of the kernel."""

KERNELS: list[str] = []
"""The full name of every kernel that has been imported."""
_observers: list[Observer] = []


@contextmanager
def observed_by(observer: Observer) -> Iterator[None]:
    """Tell the observer of each kernel that is loaded or compiled within the block."""
    _observers.append(observer)
    try:
        yield
    finally:
        _observers.remove(observer)


def _is_writable(folder: Path) -> bool:
    """Make the folder if need be, and return whether a file can be made in it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


class _KernelCache:
    """Keeps one kernel's machine code in one file, in place of numba's cache.

    The file is a SHA-256 checksum, then the version of the source and the code for each signature.
    Damaged machine code could crash or misprice a bid, so the checksum is verified first.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.name = f"{function.__module__}.{function.__qualname__}"
        digest = _digest_with_imports(function.__module__)
        self._version = f"{digest} {numba.__version__}\n".encode()
        self._file_name = f"{self.name}.{sys.implementation.cache_tag}.kernel"
        self._folders = [
            Path(function.__code__.co_filename).parent / "__pycache__",
            Path(AppDirs("numba", False).user_cache_dir, digest[:16]),  # type: ignore[no-untyped-call]
        ]
        if _numba.config.CACHE_DIR:  # NUMBA_CACHE_DIR, which several versions can share.
            self._folders.insert(0, Path(_numba.config.CACHE_DIR, digest[:16]))
        self.cache_path = str(self._folders[0])

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        """Return the compiled kernel, or None to have numba compile it.

        Each folder is tried in turn, as far as the first one that a new kernel could be saved in.
        """
        rtsys.initialize(target_context)  # A full refresh would take a fifth of a start.
        wanted = _key(signature, target_context.codegen())
        for folder in self._folders:
            entries = self._read(folder)
            if entries is None:
                self._tell(CacheEvent.DAMAGED)
            for key, code in (entries or {}).items():
                if _is_key(key, wanted):
                    result = CompileResult._rebuild(target_context, *pickle.loads(code))  # type: ignore[no-untyped-call]
                    self._tell(CacheEvent.LOADED)
                    return result
            if _is_writable(folder):
                break
        self._tell(CacheEvent.COMPILING)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Add a compiled kernel to its file, in the first folder that can be written."""
        self._tell(CacheEvent.COMPILED)
        folder = next(filter(_is_writable, self._folders), None)
        # Code that holds addresses of this process is of no use to another.
        if folder is None or result.library.has_dynamic_globals:
            self._tell(CacheEvent.NOT_SAVED)
            return
        entry = {dumps(_key(signature, result.codegen)): dumps(result._reduce())}  # type: ignore[no-untyped-call]
        body = self._version + pickle.dumps((self._read(folder) or {}) | entry)
        partial = folder / f"{self._file_name}.{secrets.token_hex(8)}.tmp"
        try:
            partial.write_bytes(hashlib.sha256(body).digest() + body)
            partial.replace(folder / self._file_name)
        except OSError:
            with suppress(OSError):
                partial.unlink()
            self._tell(CacheEvent.NOT_SAVED)

    def _read(self, folder: Path) -> dict[bytes, bytes] | None:
        """Return the entries that a folder has for this version, or None if its file is damaged."""
        try:
            data = (folder / self._file_name).read_bytes()
        except OSError:
            return {}
        checksum, body = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
        if hashlib.sha256(body).digest() != checksum:
            return None
        return pickle.loads(body[len(self._version) :]) if body.startswith(self._version) else {}

    def _tell(self, event: CacheEvent) -> None:
        """Pass an event on to the observers."""
        for observer in _observers:
            observer(event, self.name)


def _key(signature: Any, codegen: Any) -> object:
    """Return what machine code depends on beside its source: the types, the CPU and the checks."""
    return signature, codegen.magic_tuple(), bool(_numba.config.BOUNDSCHECK)


def _is_key(stored: bytes, wanted: object) -> bool:
    """Return whether a stored key is the wanted one. It may name a class that has since moved."""
    try:
        return bool(pickle.loads(stored) == wanted)
    except (AttributeError, ImportError):
        return False


def enable_cache(compiled: Any) -> None:
    """Have a function that numba compiles keep its machine code on disk."""
    compiled._cache = _KernelCache(compiled.py_func)
    KERNELS.append(compiled._cache.name)
