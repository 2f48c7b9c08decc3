"""How the core is compiled: the two kinds of function, and `Box`."""

from collections.abc import Callable
from functools import partial
from typing import Any, Generic, TypeVar, cast

import numba
import numpy as np
from numba.core import types
from numba.experimental import structref
from numpy.typing import NDArray

from bidder_core.jit.cache import enable_cache
from bidder_core.jit.step_compiler import StepCompiler

Function = TypeVar("Function", bound=Callable[..., Any])
Contents = TypeVar("Contents")

Record = Any
"""One element of an array with a record dtype. Compiled code reads its fields as attributes."""

Array = NDArray[Any]

CACHE_LINE_BYTES = 64

NONE = -1
"""An index that points at nothing."""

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
    enable_cache(compiled)
    return cast(Function, compiled)


@structref.register
class _BoxType(types.StructRef):
    pass


class Box(structref.StructRefProxy, Generic[Contents]):
    """Holds a tuple of arrays in compiled form, so that a call need not convert each array."""

    contents: Contents


structref.define_proxy(Box, _BoxType, ["contents"])  # type: ignore[no-untyped-call]


@kernel
def box(contents: Contents) -> Box[Contents]:
    """Put a tuple of arrays in a `Box`. The arrays are shared, not copied."""
    return Box(contents)  # type: ignore[no-untyped-call]
