"""Lets compiled code call one of several steps, chosen from a table that Python declares."""

from collections.abc import Callable, Mapping
from enum import IntEnum
from typing import Any, TypeVar

from bidder_core.jit.decorators import step

Member = TypeVar("Member", bound=IntEnum)
Entry = TypeVar("Entry")
Step = Callable[..., Any]


def complete(enum: type[Member], table: dict[Member, Entry]) -> dict[Member, Entry]:
    """Return the table, or raise TypeError if a member of the enum has no entry in it."""
    if missing := [member.name for member in enum if member not in table]:
        raise TypeError(f"{enum.__name__}.{missing[0]} has no entry in its table")
    return table


def switch(name: str, steps: Mapping[Member, Step]) -> Step:
    """Return a step that takes a member's number and a tuple of arguments, and calls its step.

    It compiles to a chain of comparisons. The number must be that of one of the table's members.
    """
    *others, (_, last) = steps.items()

    def call_last(number: int, arguments: Any) -> Any:
        return last(*arguments)

    call_last.__qualname__ = name
    chain = step(call_last)
    for member, chosen in reversed(others):
        chain = _branch(f"{name}_{member.name.lower()}", member.value, chosen, chain)
    return chain


def _branch(name: str, wanted: int, chosen: Step, otherwise: Step) -> Step:
    """Return a step that calls `chosen` for the wanted number, and passes any other on."""

    def branch(number: int, arguments: Any) -> Any:
        if number == wanted:
            return chosen(*arguments)
        return otherwise(number, arguments)

    branch.__qualname__ = name  # It names the machine code, which must not clash in the cache.
    return step(branch)
