"""A parsed Bonsai tree. Every comparison has become a test for lying in some intervals."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from bidder_core.features import Ref

Interval = tuple[float, float]
"""Both ends are included."""

ANY_VALUE: tuple[Interval, ...] = ((-math.inf, math.inf),)


class Within(NamedTuple):
    """True if the feature is present and lies in one of the intervals."""

    ref: Ref
    intervals: tuple[Interval, ...] = ANY_VALUE


class Not(NamedTuple):
    condition: "Condition"


class AnyOf(NamedTuple):
    conditions: tuple["Condition", ...]


class Every(NamedTuple):
    conditions: tuple["Condition", ...]


Condition = Within | Not | AnyOf | Every


class Compute(NamedTuple):
    """`max(low, min(high, feature * factor + offset))`."""

    ref: Ref
    factor: float
    offset: float
    low: float
    high: float


@dataclass(slots=True)
class Leaf:
    line: int
    column: int
    value: float | Compute | None = None
    """NaN is `no_bid`. None is a leaf without a value, which only two slots allow."""
    name: str = ""
    creatives: dict[int, int] | None = None
    macros: dict[str, str] = field(default_factory=dict)


class Choice(NamedTuple):
    """An `if` or a `switch`: the first branch whose condition holds, else `otherwise`."""

    branches: list[tuple[Condition, "Node"]]
    otherwise: "Node"


Node = Choice | Leaf


class Fault(NamedTuple):
    """An error or a warning at a place in a tree's text. Lines and columns count from 1."""

    line: int
    column: int
    message: str
    is_error: bool = True


@dataclass
class Tree:
    """A parsed tree. Its root must not be used if any of its faults is an error."""

    root: Node
    leaves: list[Leaf]
    refs: dict[Ref, tuple[int, int]]
    """Each feature that is read, with the line and column of its first use."""
    faults: list[Fault]

    def trimmed(self) -> "Tree":
        """Return a copy without the branches, and with only the leaves that later checks read."""
        return Tree(Leaf(1, 1), [*filter(_is_notable, self.leaves)], self.refs, self.faults)


def _is_notable(leaf: Leaf) -> bool:
    """Return whether a leaf is anything but a plain number or a `compute`."""
    is_no_bid = isinstance(leaf.value, float) and math.isnan(leaf.value)
    return leaf.value is None or is_no_bid or bool(leaf.creatives or leaf.macros)
