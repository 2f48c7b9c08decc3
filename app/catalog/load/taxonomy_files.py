"""Reads the catalog's `taxonomy_files`, which are IAB Tech Lab's tables as it publishes them."""

from collections import defaultdict
from pathlib import Path

from app.catalog.load.context import LoadContext
from app.catalog.load.source_files import Location
from app.catalog.schema.sections import Header
from app.catalog.taxonomies import CONTENT_TAXONOMY_1, Parents, Taxonomies, canonical_code
from app.common.tables import Table
from app.common.text_files import InputError

_MAX_BYTES = 8 * 2**20
_TIERS = tuple(f"tier_{number}" for number in range(1, 7))
_COLUMNS = {
    "id": ("unique_id", "iab_code", "id", "code"),
    "parent": ("parent", "parent_id"),
    **{tier: (tier,) for tier in _TIERS},
}


def _code_in(cell: str) -> str:
    """Return a cell's code. A data frame writes 1001 as 1001.0 in a column that has gaps."""
    return canonical_code(cell.removesuffix(".0"))


def _read_tree(path: Path, load_context: LoadContext) -> Parents:
    """Return each code of a file with its parents. Raises InputError.

    A row names its parent twice: by id, and by the names in its tier columns. In a few of IAB's
    rows the two disagree, or the id is the row's own. Both count, so that a block misses nothing.
    """
    table = Table(path, _COLUMNS, required=("id",), text=load_context.read_table(path, _MAX_BYTES))
    parents: dict[str, set[str]] = defaultdict(set)
    codes_by_tiers: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for _, row in table:
        if code := _code_in(row["id"]):
            parents[code].add(_code_in(row.get("parent", "")))
            if code.startswith("IAB"):
                parents[code].add(code.partition("-")[0])
            if tiers := tuple(row[tier].casefold() for tier in _TIERS if row.get(tier)):
                codes_by_tiers[tiers].append(code)
    load_context.diagnostics += table.warnings
    for tiers, codes in codes_by_tiers.items():
        above = (tiers[:depth] for depth in range(len(tiers) - 1, 0, -1))
        nearest = next(filter(None, map(codes_by_tiers.get, above)), [])
        for code in codes:
            parents[code].update(nearest)
    tree = {code: sorted(above - {"", code}) for code, above in parents.items()}
    if not tree:
        raise table.error(1, "the file lists no category")
    if "parent" not in table.columns and not any(tree.values()):
        raise table.error(1, "expected a column 'Parent ID', or the columns 'Tier 1' and 'Tier 2'")
    return tree


def _tree_in_file(taxonomy: int, name: str, at: Location, load_context: LoadContext) -> Parents:
    """Return the tree in a named file, or record its faults and return an empty one."""
    if (path := load_context.file(name, at)) is None:
        return {}
    try:
        tree = _read_tree(path, load_context)
    except InputError as error:
        load_context.diagnostics += error.diagnostics
        return {}
    if any(code.startswith("IAB") for code in tree) != (taxonomy == CONTENT_TAXONOMY_1):
        cause = "taxonomy 1, and no other, has codes such as IAB9-7"
        load_context.error(at, f"{name} is not taxonomy {taxonomy}: {cause}")
    return tree


def read_taxonomies(header: Header, load_context: LoadContext) -> Taxonomies:
    """Return the catalog's taxonomies. Each is a file's name, or a tree that is written out."""
    trees: dict[int, Parents] = {}
    for taxonomy, given in header.taxonomy_files.items():
        if isinstance(given, str):
            tree = _tree_in_file(taxonomy, given, ("taxonomy_files", taxonomy), load_context)
        else:
            tree = {canonical_code(c): [*map(canonical_code, above)] for c, above in given.items()}
        if tree:
            trees[taxonomy] = tree
    return Taxonomies(trees)
