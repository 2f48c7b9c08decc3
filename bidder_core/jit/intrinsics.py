"""The machine operations and C calls that compiled code needs and numba does not offer.

A buffer is a contiguous array of any type, or bytes, and places in it are counted in bytes. With
NUMBA_BOUNDSCHECK=1, every access is checked like an index.

A prefetch asks the CPU to start loading memory that is about to be read, and never changes a
result. The C library's calls take buffers by their addresses.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba.core import cgutils as _cgutils
from numba.core import types
from numba.extending import intrinsic

from bidder_core.jit.borrowed import Borrowed
from bidder_core.jit.decorators import CACHE_LINE_BYTES, NONE, Array, Box, step

cgutils: Any = _cgutils

Buffer = Any
SPARE_BYTES = 32
"""A text is read in blocks, so the zero at its end must be followed by this many bytes."""

_BYTE, _WORD = ir.IntType(8), ir.IntType(64)
_BLOCK = ir.VectorType(_BYTE, SPARE_BYTES)


class _Code:
    """The machine code of one call, as it is written."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.context, self.builder = context, builder
        self.types, self.arguments = signature.args, arguments

    def number(self, position: int) -> Any:
        given = self.arguments[position], self.types[position]
        return self.context.cast(self.builder, *given, types.int64)

    def pointer(self, position: int, size: Any, kind: Any = _BYTE) -> Any:
        """Point to `size` bytes in the buffer at this position, from the next argument's place."""
        context, builder, at = self.context, self.builder, self.number(position + 1)
        buffer = context.make_array(self.types[position])(
            context, builder, self.arguments[position]
        )
        if context.enable_boundscheck:
            places = builder.add(builder.mul(buffer.nitems, buffer.itemsize), _WORD(1))
            for place in (at, size, builder.add(at, size)):
                with builder.if_then(builder.icmp_unsigned(">=", place, places)):
                    context.call_conv.return_user_exc(builder, IndexError, ("out of bounds",))
        start = builder.gep(builder.bitcast(buffer.data, _BYTE.as_pointer()), [at])
        return builder.bitcast(start, kind.as_pointer())

    def load(self, kind: Any, size: int) -> Any:
        return self.builder.load(self.pointer(0, _WORD(size), kind), align=1, typ=kind)


def _lowered(write: Callable[[_Code], Any]) -> Callable[..., Any]:
    return lambda *arguments: write(_Code(*arguments))


def _primitive(typer: Callable[..., Any]) -> Any:
    return intrinsic(typer)


@_primitive
def byte_at(_: Any, buffer: Any, at: Any) -> Any:
    """Read one byte."""
    return types.int64(buffer, at), _lowered(lambda c: c.builder.zext(c.load(_BYTE, 1), _WORD))


@_primitive
def word_at(_: Any, buffer: Any, at: Any) -> Any:
    """Read eight bytes, the first of them lowest."""
    return types.int64(buffer, at), _lowered(lambda code: code.load(_WORD, 8))


@_primitive
def put_word(_: Any, buffer: Any, at: Any, word: Any) -> Any:
    """Write eight bytes, the lowest of them first."""

    def write(code: _Code) -> None:
        code.builder.store(code.number(2), code.pointer(0, _WORD(8), _WORD), align=1)

    return types.void(buffer, at, word), _lowered(write)


@_primitive
def lowest_bit(_: Any, bits: Any) -> Any:
    """Return the position of the lowest bit that is set, or 64 if there is none."""
    return types.int64(bits), _lowered(lambda c: c.builder.cttz(c.number(0), cgutils.false_bit))


@_primitive
def copy_bytes(_: Any, target: Any, to: Any, source: Any, start: Any, size: Any) -> Any:
    """Copy bytes from one buffer to another, or within one."""

    def write(code: _Code) -> None:
        length = code.number(4)
        cgutils.raw_memmove(
            code.builder, code.pointer(0, length), code.pointer(2, length), length, 1
        )

    return types.void(target, to, source, start, size), _lowered(write)


@_primitive
def and_line(_: Any, target: Any, to: Any, first: Any, at: Any, second: Any, start: Any) -> Any:
    """Write the bitwise AND of two runs of CACHE_LINE_BYTES bytes."""

    def write(code: _Code) -> None:
        line = ir.VectorType(_WORD, CACHE_LINE_BYTES // 8)
        result, *sources = (code.pointer(n, _WORD(CACHE_LINE_BYTES), line) for n in (0, 2, 4))
        loaded = (code.builder.load(source, align=1, typ=line) for source in sources)
        code.builder.store(code.builder.and_(*loaded), result, align=1)

    return types.void(target, to, first, at, second, start), _lowered(write)


@_primitive
def plain_bytes(_: Any, text: Any, at: Any) -> Any:
    """Count the next bytes that are printable ASCII but no quote or backslash, to SPARE_BYTES."""

    def write(code: _Code) -> Any:
        builder, block = code.builder, code.load(_BLOCK, SPARE_BYTES)
        is_control_or_high, is_quote, is_backslash = (
            builder.icmp_signed(test, block, _BLOCK([ord(character)] * SPARE_BYTES))
            for test, character in (("<", " "), ("==", '"'), ("==", "\\"))
        )
        stops = builder.or_(is_control_or_high, builder.or_(is_quote, is_backslash))
        bits = builder.bitcast(stops, ir.IntType(SPARE_BYTES))
        return builder.zext(builder.cttz(bits, cgutils.false_bit), _WORD)

    return types.int64(text, at), _lowered(write)


@_primitive
def float_at(_: Any, text: Any, at: Any) -> Any:
    """Read the decimal number that must start here, with Python's correctly rounded parser."""

    def write(code: _Code) -> Any:
        builder, start = code.builder, code.pointer(0, _WORD(1))
        end = cgutils.alloca_once(builder, start.type)
        kind = ir.FunctionType(ir.DoubleType(), [start.type, end.type, start.type])
        parse = cgutils.get_or_insert_function(builder.module, kind, "PyOS_string_to_double")
        return builder.call(parse, [start, end, start.type(None)])

    return types.float64(text, at), _lowered(write)


DECISION = types.Tuple((types.int64, types.int64, types.int64, types.boolean))  # type: ignore[no-untyped-call]


@_primitive
def call_decide(_: Any, address: Any, context_box: Any) -> Any:
    """Call `decision.decide` where it is in memory. A call by name would compile it again."""

    def write(code: _Code) -> Any:
        builder, calls, takes = code.builder, code.context.call_conv, code.types[1:]
        kind = calls.get_function_type(DECISION, takes).as_pointer()
        function = builder.inttoptr(code.number(0), kind)
        status, result = calls.call_function(builder, function, DECISION, takes, code.arguments[1:])
        with cgutils.if_unlikely(builder, status.is_error):
            calls.return_status_propagate(builder, status)
        return result

    return DECISION(address, context_box), _lowered(write)


def address_of(decide: Any, context_box: Any) -> int:
    """Return the address for `call_decide`, after compiling or loading the kernel if need be."""
    takes = (decide.typeof_pyval(context_box),)
    decide.compile(takes)
    compiled = decide.overloads[takes]
    if compiled.signature.return_type != DECISION:
        raise TypeError(f"decide returns {compiled.signature.return_type}, not {DECISION}")
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@_primitive
def call_python(_: Any, address: Any, first: Any, second: Any) -> Any:
    """Call the Python function whose `id` is this address with two integers.

    Its result is dropped. If it raises an exception, so does the kernel.
    """

    def write(code: _Code) -> None:
        builder, python = code.builder, code.context.get_python_api(code.builder)
        kind = ir.FunctionType(python.pyobj, [python.pyobj, python.cstring], var_arg=True)
        call = cgutils.get_or_insert_function(builder.module, kind, "PyObject_CallFunction")
        function = builder.inttoptr(code.number(0), python.pyobj)
        two_integers = code.context.insert_const_string(builder.module, "LL")
        result = builder.call(call, [function, two_integers, code.number(1), code.number(2)])
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, result)):
            code.context.call_conv.return_exc(builder)
        python.decref(result)

    return types.void(address, first, second), _lowered(write)


@_primitive
def call_c(_: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at this address with a tuple of addresses and sizes. It gives an int."""

    def write(code: _Code) -> Any:
        builder, values = code.builder, cgutils.unpack_tuple(code.builder, code.arguments[1])
        words = [
            code.context.cast(builder, value, given, types.int64)
            for value, given in zip(values, arguments, strict=True)
        ]
        kind = ir.FunctionType(ir.IntType(32), [_WORD] * len(words))
        result = builder.call(builder.inttoptr(code.number(0), kind.as_pointer()), words)
        return builder.sext(result, _WORD)

    return types.int64(address, arguments), _lowered(write)


_MOST_BYTES = 1024
_FOR_READING, _KEEP_CLOSE, _DATA = 0, 3, 1


def _lower_prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    byte_pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [byte_pointer, word, word, word])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    start = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    address = builder.gep(builder.bitcast(start, byte_pointer), [arguments[1]])
    builder.call(function, [address, word(_FOR_READING), word(_KEEP_CLOSE), word(_DATA)])
    return context.get_dummy_value()


def _type_prefetch(typing_context: Any, array: Any, offset: Any) -> Any:
    return types.void(array, types.intp), _lower_prefetch


_prefetch_byte: Any = intrinsic(_type_prefetch)


@step
def prefetch(array: Array, row: int) -> None:
    """Prefetch the start of a row. A row that does not exist is harmless."""
    _prefetch_byte(array, row * array.itemsize)


@step
def prefetch_part(array: Array, row: int, start: int, end: int) -> None:
    """Prefetch these bytes, which are counted from the start of a row."""
    for offset in range(start, end + CACHE_LINE_BYTES - 1 if end > start else 0, CACHE_LINE_BYTES):
        _prefetch_byte(array, row * array.itemsize + min(offset, end - 1))


@step
def prefetch_rows(array: Array, start: int, end: int) -> None:
    """Prefetch a run of rows, or the start of a long one."""
    prefetch_part(array, start, 0, min((end - start) * array.itemsize, _MOST_BYTES))


_types: Any = types
_INT, _SIZE, _ADDRESS = _types.intc, _types.intp, _types.uintp

recv = _types.ExternalFunction("recv", _SIZE(_INT, _ADDRESS, _SIZE, _INT))
send = _types.ExternalFunction("send", _SIZE(_INT, _ADDRESS, _SIZE, _INT))
epoll_wait = _types.ExternalFunction("epoll_wait", _INT(_INT, _ADDRESS, _INT, _INT))
inet_pton = _types.ExternalFunction("inet_pton", _INT(_INT, _ADDRESS, _ADDRESS))
_memmem = _types.ExternalFunction("memmem", _SIZE(_ADDRESS, _SIZE, _ADDRESS, _SIZE))


@step
def end_of(text: Array, wanted: Array) -> int:
    """Return where the wanted bytes first end in the text, or NONE."""
    found = _memmem(text.ctypes.data, len(text), wanted.ctypes.data, len(wanted))
    return int(found - np.int64(text.ctypes.data) + len(wanted) if found else NONE)


def _type_borrow(_: Any, box_type: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        meminfo = builder.extract_value(arguments[0], 0)
        words = builder.bitcast(meminfo, cgutils.voidptr_t.as_pointer())
        return builder.load(builder.gep(words, [cgutils.int32_t(_MEMINFO_DATA_WORD)]))

    return Borrowed(box_type.field_dict["contents"])(box_type), write


_MEMINFO_DATA_WORD = 3
borrow: Callable[[Box[Any]], Any] = cast(Any, intrinsic)(_type_borrow)
"""Gives a box's contents as one pointer. `.contents` would count a reference to each array."""


@step
def first_bytes(word: int, count: int) -> int:
    """Keep the first `count` bytes of a word, and clear the others."""
    return word if count >= 8 else word & ((1 << 8 * max(count, 0)) - 1)
