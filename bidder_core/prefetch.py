"""Asks the CPU to start loading memory that is about to be read. It never changes a result."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from bidder_core.jit import CACHE_LINE_BYTES, Array, step

_MOST_BYTES = 1024
_FOR_READING, _KEEP_CLOSE, _DATA = 0, 3, 1


def _lower_prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    byte_pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [byte_pointer, word, word, word])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")  # type: ignore[no-untyped-call]
    start = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    address = builder.gep(builder.bitcast(start, byte_pointer), [arguments[1]])
    builder.call(function, [address, word(_FOR_READING), word(_KEEP_CLOSE), word(_DATA)])
    return context.get_dummy_value()


def _type_prefetch(typing_context: Any, array: Any, offset: Any) -> Any:
    return types.void(array, types.intp), _lower_prefetch


_prefetch_byte: Any = intrinsic(_type_prefetch)


@step
def prefetch(array: Array, row: int) -> None:
    """The start of a row. A row that does not exist is harmless."""
    _prefetch_byte(array, row * array.itemsize)


@step
def prefetch_part(array: Array, row: int, start: int, end: int) -> None:
    """These bytes, counted from the start of a row."""
    for offset in range(start, end + CACHE_LINE_BYTES - 1 if end > start else 0, CACHE_LINE_BYTES):
        _prefetch_byte(array, row * array.itemsize + min(offset, end - 1))


@step
def prefetch_rows(array: Array, start: int, end: int) -> None:
    prefetch_part(array, start, 0, min((end - start) * array.itemsize, _MOST_BYTES))
