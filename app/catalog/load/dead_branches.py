"""Warns of a branch of a tree that no request can take."""

from collections.abc import Iterator

from app.catalog.value_warnings import PLAUSIBLE_NUMBERS, number_warning
from bidder_core.features import FEATURES, FeatureKind
from bidder_core.models.bonsai.syntax import (
    AnyOf,
    Choice,
    Condition,
    Every,
    Fault,
    Node,
    Tree,
    Within,
)

_ONE_AT_A_TIME = frozenset(
    {name for name, feature in FEATURES.items() if feature.kind is FeatureKind.NUMBER}
    | {name for name, feature in FEATURES.items() if feature.choices}
    | {"country", "region", "city", "postal_code", "browser", "language", "size", "placement"}
)
"""A request has at most one value of each of these."""
_MOST_WARNINGS = 20


def _overlap(first: Within, second: Within) -> bool:
    """Return whether some value passes both tests. Long lists are taken on trust."""
    if len(first.intervals) * len(second.intervals) > 400:
        return True
    return any(a <= d and c <= b for a, b in first.intervals for c, d in second.intervals)


def _why_never(condition: Condition) -> str | None:
    """Return why a condition, or one of its alternatives, is never true."""
    if isinstance(condition, Within):
        if condition.ref.name not in PLAUSIBLE_NUMBERS:
            return None
        causes = (number_warning(condition.ref.name, *span) for span in condition.intervals)
        is_list = all(low == high for low, high in condition.intervals)
        return (
            next(filter(None, causes), None) if is_list or len(condition.intervals) == 1 else None
        )
    if isinstance(condition, Every):
        earlier: dict[object, Within] = {}
        for part in condition.conditions:
            if isinstance(part, Within) and part.ref.name in _ONE_AT_A_TIME:
                other = earlier.setdefault(part.ref, part)
                if other is not part and not _overlap(other, part):
                    return f"no {part.ref} passes both of its tests; did you mean 'any'?"
    if isinstance(condition, Every | AnyOf):
        return next(filter(None, map(_why_never, condition.conditions)), None)
    return None


def _at_first_leaf(node: Node, cause: str) -> Fault:
    """Return a warning at a branch's first leaf, since conditions do not keep their places."""
    while isinstance(node, Choice):
        node = node.branches[0][1] if node.branches else node.otherwise
    return Fault(node.line, node.column, f"in the condition of this branch, {cause}", False)


def _warnings(tree: Tree) -> Iterator[Fault]:
    """Yield a warning for each branch that is never taken."""
    waiting = [tree.root]
    while waiting:
        if not isinstance(choice := waiting.pop(), Choice):
            continue
        seen = set()
        for condition, node in choice.branches:
            if cause := _why_never(condition):
                yield _at_first_leaf(node, cause)
            elif isinstance(condition, Within) and len(condition.intervals) == 1:
                if condition in seen:
                    yield _at_first_leaf(node, "an earlier branch's test is repeated in vain")
                seen.add(condition)
            waiting.append(node)
        waiting.append(choice.otherwise)


def dead_branches(tree: Tree) -> list[Fault]:
    """Return the warnings about a tree's conditions, unless the tree has errors."""
    if any(fault.is_error for fault in tree.faults):
        return []
    return sorted(_warnings(tree))[:_MOST_WARNINGS]
