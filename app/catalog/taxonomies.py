"""Category taxonomies: which codes each has, and which codes are under which.

A taxonomy is known by its number in OpenRTB's `cattax`.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping

CONTENT_TAXONOMY_1 = 1
CONTENT_TAXONOMIES = 1, 2, 5, 6, 7, 9
"""These describe content. A code means the same in each one that has it."""
FIRST_VENDOR_TAXONOMY = 500

Parents = Mapping[str, Collection[str]]
"""Every code of one taxonomy, with the codes that are directly above it."""

_SUBCATEGORY_COUNTS = (
    *(7, 23, 12, 11, 15, 9, 45, 18, 31, 9, 5, 3, 12),
    *(8, 10, 7, 44, 6, 36, 27, 3, 4, 10, 0, 7, 4),
)
"""How many subcategories `IAB1` to `IAB26` have. That taxonomy is closed, so it needs no file."""
_IAB_CODE = re.compile(r"0|[1-9][0-9]*|(?!IAB)(?=.*[0-9])(?=.*[A-Z])[A-Z0-9]{6}")
"""A code of IAB's later taxonomies is a number, or six letters and digits."""


def canonical_code(code: str) -> str:
    """Return a code in the one spelling in which codes are compared."""
    return code.strip().upper()


def _content_taxonomy_1() -> Parents:
    """Return the taxonomy in which `IAB7-39` is under `IAB7`."""
    parents: dict[str, list[str]] = {}
    for number, count in enumerate(_SUBCATEGORY_COUNTS, 1):
        parents[f"IAB{number}"] = []
        parents |= {f"IAB{number}-{child}": [f"IAB{number}"] for child in range(1, count + 1)}
    return parents


def _children_in(parents: Parents) -> dict[str, list[str]]:
    """Return the codes that are directly under each code."""
    children = defaultdict(list)
    for code, above in parents.items():
        for parent in above:
            children[parent].append(code)
    return children


def _reachable(links: Mapping[str, Collection[str]], code: str) -> frozenset[str]:
    """Return a code and all that its links lead to. The links may form a circle."""
    found, waiting = {code}, [code]
    while waiting:
        new = set(links.get(waiting.pop(), ())) - found
        found |= new
        waiting += new
    return frozenset(found)


class Taxonomies:
    """The trees that a catalog has. Codes may be given in any case, and come back canonical."""

    def __init__(self, given: Mapping[int, Parents]) -> None:
        self.given = given
        """The trees of `taxonomy_files`, with canonical codes."""
        self._parents = {CONTENT_TAXONOMY_1: _content_taxonomy_1(), **given}
        self._children = {number: _children_in(tree) for number, tree in self._parents.items()}

    def has_tree(self, taxonomy: int) -> bool:
        """Return whether the codes of a taxonomy and their parents are known."""
        return taxonomy in self._parents

    def lineage(self, taxonomy: int, code: str) -> frozenset[str]:
        """Return a code and every code above it."""
        return _reachable(self._parents.get(taxonomy, {}), canonical_code(code))

    def descendants(self, taxonomy: int, code: str) -> frozenset[str]:
        """Return a code and every code under it."""
        return _reachable(self._children.get(taxonomy, {}), canonical_code(code))

    def fault_of(self, taxonomy: int, code: str) -> str:
        """Return why a text cannot be a code of a taxonomy, or nothing if it can."""
        spelled = canonical_code(code)
        if self.has_tree(taxonomy):
            is_valid = spelled in self._parents[taxonomy]
        elif taxonomy < FIRST_VENDOR_TAXONOMY:
            is_valid = bool(_IAB_CODE.fullmatch(spelled))
        else:  # A request's lists are split at these, so no entry could match a code that has one.
            is_valid = bool(re.fullmatch(r"[^\s,;]+", spelled))
        if is_valid:
            return ""
        return f"'{code[:60]}' is not a code of taxonomy {taxonomy}{self._hint(taxonomy, spelled)}"

    def _hint(self, taxonomy: int, code: str) -> str:
        """Return what was probably meant by an invalid code, or nothing."""
        numbers = [digits.lstrip("0") for digits in re.findall("[0-9]+", code)]
        respelled = "IAB" + "-".join(numbers)
        if taxonomy != CONTENT_TAXONOMY_1:
            return ", but of taxonomy 1" if code in self._parents[CONTENT_TAXONOMY_1] else ""
        if code.startswith("IAB") and respelled in self._parents[taxonomy]:
            return f" (did you mean '{respelled}'?)"
        return ", whose codes look like IAB9 and IAB9-7"
