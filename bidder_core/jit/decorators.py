"""How code is compiled: kernels that Python calls, their steps, and the records they use."""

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
    """Return an aligned record dtype with these fields."""
    return np.dtype(list(members.items()), align=True)


def fields(dtype: np.dtype[Any]) -> tuple[str, ...]:
    """Return the names of a record's fields, in order."""
    return dtype.names or ()


def rows(dtype: np.dtype[Any], items: list[dict[str, Any]]) -> Array:
    """Make a record array from one mapping for each row. Every field must be given."""
    names = fields(dtype)
    return np.array([tuple(item[name] for name in names) for item in items], dtype)


def aligned_zeros(count: int, dtype: np.dtype[Any]) -> Array:
    """Return an array of zeros that starts on a cache line."""
    memory = np.zeros(count * dtype.itemsize + CACHE_LINE_BYTES, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE_BYTES
    return memory[start : start + count * dtype.itemsize].view(dtype)


def _argument_type(given: Any) -> Any:
    """Return the type that a step is compiled for, when it is called with this one.

    numba would compile a step again for each constant and each width of integer that it is given.
    """
    plain = cast(Any, types).unliteral(given)
    return types.int64 if plain in types.signed_domain else plain


def _compile_part(function: Function, *, is_inlined: bool) -> Function:
    """Compile a function that only other compiled code calls.

    Reference counting is off: it would cost two atomic operations for each array that is touched.
    """
    options = {"forceinline": is_inlined, "_nrt": False, "no_cpython_wrapper": True}
    compiled = _njit(pipeline_class=StepCompiler, **options)(function)
    template_for = compiled.get_call_template
    compiled.get_call_template = lambda given, named: template_for(
        tuple(map(_argument_type, given)), named
    )
    return cast(Function, compiled)


def step(function: Function) -> Function:
    """Compile a part of a kernel. It is inlined, cannot allocate, and Python cannot call it."""
    return _compile_part(function, is_inlined=True)


def subroutine(function: Function) -> Function:
    """Compile a step that need not be inlined: a long one that is called from several places."""
    return _compile_part(function, is_inlined=False)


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
