"""How the core is compiled: the two kinds of function, the disk cache, and `Box`."""

import hashlib
import re
from collections.abc import Callable, Iterator
from functools import cache, partial
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any, Generic, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, cgutils, config, types
from numba.experimental import structref
from numba.extending import intrinsic
from numpy.typing import NDArray

from bidder_core.linking import StepCompiler

Function = TypeVar("Function", bound=Callable[..., Any])
Contents = TypeVar("Contents")

Record = Any
"""One element of an array with a record dtype. Compiled code reads its fields as attributes."""

Array = NDArray[Any]

CACHE_LINE_BYTES = 64

NONE = -1
"""An index that points at nothing."""

_IMPORT = re.compile(r"^from ((?:bidder_core|app)[\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_njit: Any = partial(cast(Any, numba.njit), error_model="numpy", no_cfunc_wrapper=True)


def record(**members: Any) -> np.dtype[Any]:
    """An aligned record dtype with these fields."""
    return np.dtype(list(members.items()), align=True)


def fields(dtype: np.dtype[Any]) -> tuple[str, ...]:
    return dtype.names or ()


def rows(dtype: np.dtype[Any], items: list[dict[str, Any]]) -> Array:
    """A record array from one mapping a row. Every field must be given."""
    names = fields(dtype)
    return np.array([tuple(item[name] for name in names) for item in items], dtype)


def aligned_zeros(count: int, dtype: np.dtype[Any]) -> Array:
    """Zeros that start on a cache line."""
    memory = np.zeros(count * dtype.itemsize + CACHE_LINE_BYTES, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE_BYTES
    return memory[start : start + count * dtype.itemsize].view(dtype)


def step(function: Function) -> Function:
    """Compile a part of a kernel. It is inlined, cannot allocate, and Python cannot call it.

    Reference counting is off: it would cost two atomic operations for each array a step touches.
    """
    options = {"forceinline": True, "_nrt": False, "no_cpython_wrapper": True}
    return cast(Function, _njit(pipeline_class=StepCompiler, **options)(function))


def kernel(function: Function) -> Function:
    """Compile an entry point that Python calls, and cache it on disk."""
    compiled = _njit()(function)
    locators = config.CACHE_LOCATOR_CLASSES  # type: ignore[attr-defined]
    config.CACHE_LOCATOR_CLASSES = _LOCATORS  # type: ignore[attr-defined]
    try:
        compiled.enable_caching()
    except RuntimeError:
        pass  # No folder is writable, so every start compiles.
    finally:
        config.CACHE_LOCATOR_CLASSES = locators  # type: ignore[attr-defined]
    return cast(Function, compiled)


@cache
def _source(module: str) -> bytes:
    """Empty for a package, and for a name that is not a module."""
    package, *folders, name = module.split(".")
    file = files(package).joinpath(*folders, f"{name}.py")
    return file.read_bytes() if file.is_file() else b""


def _modules(package: str, folder: Traversable) -> Iterator[str]:
    for entry in folder.iterdir():
        if entry.is_dir():
            yield from _modules(f"{package}.{entry.name}", entry)
        elif entry.name.endswith(".py"):
            yield f"{package}.{entry.name.removesuffix('.py')}"


@cache
def _digest_with_imports(module: str) -> str:
    found, waiting = set(), [module]
    if module == __name__:  # The cache of `box` names the types of whatever was boxed.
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


@structref.register
class _BoxType(types.StructRef):
    pass


class Box(structref.StructRefProxy, Generic[Contents]):
    """Holds a tuple of arrays in compiled form, so that a call need not convert each array."""

    contents: Contents


structref.define_proxy(Box, _BoxType, ["contents"])  # type: ignore[no-untyped-call]


def _type_borrow(_: Any, box_type: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        meminfo = builder.extract_value(arguments[0], 0)
        words = builder.bitcast(meminfo, cgutils.voidptr_t.as_pointer())
        data = builder.load(builder.gep(words, [cgutils.int32_t(_MEMINFO_DATA_WORD)]))
        payload = builder.bitcast(
            data, context.get_value_type(box_type.get_data_type()).as_pointer()
        )
        return builder.extract_value(builder.load(payload), 0)

    return box_type.field_dict["contents"](box_type), write


_MEMINFO_DATA_WORD = 3
borrow: Callable[[Box[Any]], Any] = cast(Any, intrinsic)(_type_borrow)
"""A box's contents, in a step. `.contents` would count a reference to each array, and back."""


@kernel
def box(contents: Contents) -> Box[Contents]:
    """Put a tuple of arrays in a `Box`. The arrays are shared, not copied."""
    return Box(contents)  # type: ignore[no-untyped-call]
