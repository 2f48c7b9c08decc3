"""The numba type of a box's contents, which a step receives as a single pointer.

numba passes a tuple as one argument for each part of each array, which makes hundreds of
arguments for a decision's context. Passing a pointer halves the time that the kernels take to
compile. Reading a member loads that member alone, and a nested tuple is another pointer.
"""

import zlib
from typing import Any

from llvmlite import ir
from numba import extending as _extending
from numba.core import cgutils as _cgutils
from numba.core import imputils as _imputils
from numba.core import types as _types
from numba.core.typing.templates import AttributeTemplate

cgutils: Any = _cgutils
extending: Any = _extending
imputils: Any = _imputils
types: Any = _types


class Borrowed(types.Type):  # type: ignore[misc]
    """A pointer to a named tuple that a `Box` keeps alive."""

    def __init__(self, contents: Any) -> None:
        self.contents, self._description = contents, str(contents)
        checksum = zlib.crc32(self._description.encode())
        super().__init__(f"Borrowed{contents.instance_class.__name__}{checksum:08x}")

    @property
    def key(self) -> tuple[type, str]:
        """Return what tells this type from others. Text is far quicker to hash than the tuple."""
        return self.contents.instance_class, self._description

    def member(self, name: str) -> Any:
        """Return the type that reading this member gives."""
        member = self.contents[self.contents.fields.index(name)]
        return Borrowed(member) if isinstance(member, types.BaseNamedTuple) else member


extending.register_model(Borrowed)(extending.models.OpaqueModel)


@extending.infer_getattr
class _Members(AttributeTemplate):
    key = Borrowed

    def generic_resolve(self, borrowed: Borrowed, name: str) -> Any:  # type: ignore[override]
        return borrowed.member(name) if name in borrowed.contents.fields else None


def _load_constant(builder: Any, pointer: Any, llvm_type: Any) -> Any:
    """Load a value part by part, and tell LLVM that it never changes, as a tuple cannot."""
    if not isinstance(llvm_type, ir.Aggregate):
        value = builder.load(pointer)
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value
    value = llvm_type(ir.Undefined)
    for at, part_type in enumerate(llvm_type.elements):
        part = _load_constant(builder, cgutils.gep_inbounds(builder, pointer, 0, at), part_type)
        value = builder.insert_value(value, part, at)
    return value


def _read_member(context: Any, builder: Any, borrowed: Borrowed, address: Any, name: str) -> Any:
    """Write the machine code that reads one member."""
    whole = builder.bitcast(address, context.get_value_type(borrowed.contents).as_pointer())
    pointer = cgutils.gep_inbounds(builder, whole, 0, borrowed.contents.fields.index(name))
    member = borrowed.member(name)
    if isinstance(member, Borrowed):
        return builder.bitcast(pointer, cgutils.voidptr_t)
    value = _load_constant(builder, pointer, context.get_value_type(member))
    return imputils.impl_ret_borrowed(context, builder, member, value)


extending.lower_getattr_generic(Borrowed)(_read_member)
