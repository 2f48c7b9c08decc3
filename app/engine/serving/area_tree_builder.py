"""Builds the quadtree of targeted areas, one level at a time.

Each level works on pairs of a cell and a circle that may reach it, sorted by cell and then by area.
Angles and distances are in radians.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.catalog.load.circles import EARTH_RADIUS_KM, Circle
from app.engine.area_tree import CELL, CIRCLE, AreaTree
from bidder_core.jit.decorators import Array

_FEW_CIRCLES = 8
"""A cell that no more circles cross is a leaf."""
_FINEST_SHARE = 1 / 64
"""A cell is not split below this share of its circles' radius, as their edges may coincide."""
_MOST_PAIRS = 2_000_000
"""This bounds the tree's memory, and the time to build it. Leaves then keep more circles."""
_ROUNDING = 1e-9


class _Level(NamedTuple):
    """The cells of one depth, which are twice as wide as they are high."""

    lat: Array
    lon: Array
    half_height: float


def _on_sphere(lat: Array, lon: Array) -> Array:
    """Return the x, y and z of each location."""
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)


def _reach(level: _Level) -> Array:
    """Return for each cell a distance from its centre that no point of it exceeds."""
    widest = np.cos(np.maximum(np.abs(level.lat) - level.half_height, 0))
    reach: Array = level.half_height * np.hypot(1, 2 * widest) + _ROUNDING
    return reach


def _quarters(level: _Level, is_split: Array) -> _Level:
    """Return the next level: the quarters of the cells that are split."""
    half_height = level.half_height / 2
    lat = level.lat[is_split, None] + half_height * np.array([-1, -1, 1, 1])
    lon = level.lon[is_split, None] + half_height * np.array([-2, 2, -2, 2])
    return _Level(lat.ravel(), lon.ravel(), half_height)


def _spans(cells: Array, count: int, earlier: list[Array]) -> tuple[Array, Array]:
    """Return where each cell's entries start and end, after those of the earlier levels."""
    ends = np.searchsorted(cells, np.arange(count + 1)) + sum(map(len, earlier))
    return ends[:-1], ends[1:]


class _Builder:
    def __init__(self, areas: Sequence[frozenset[Circle]]) -> None:
        lat, lon, km = np.array([c for area in areas for c in area], float).reshape(-1, 3).T
        self._centres = _on_sphere(np.radians(lat), np.radians(lon))
        self._radii, self._area_count = km / EARTH_RADIUS_KM, len(areas)
        self._areas = np.repeat(np.arange(len(areas)), [*map(len, areas)])
        self._cells: list[Array] = [np.zeros(0, CELL)]
        self._covering: list[Array] = [np.zeros(0, int)]
        self._crossing: list[Array] = [np.zeros(0, int)]

    def build(self) -> AreaTree:
        """Return the tree, in which each area stands for itself as its feature."""
        level, circle = _Level(np.zeros(1), np.zeros(1), np.pi / 2), np.arange(len(self._radii))
        cell = np.zeros_like(circle)
        while len(circle):
            level, cell, circle = self._add_level(level, cell, circle)
        circles = np.zeros(len(self._radii), CIRCLE)
        circles["x"], circles["y"], circles["z"] = self._centres.T
        circles["squared_chord"], circles["area"] = (2 * np.sin(self._radii / 2)) ** 2, self._areas
        covering, crossing = (
            np.concatenate(parts).astype(np.int32) for parts in (self._covering, self._crossing)
        )
        cells = np.concatenate(self._cells).astype(CELL)
        return AreaTree(cells, covering, crossing, circles, np.arange(self._area_count))

    def _add_level(self, level: _Level, cell: Array, circle: Array) -> tuple[_Level, Array, Array]:
        """Store one level, and return the next one with its pairs."""
        rows, reach = np.zeros(len(level.lat), CELL), _reach(level)
        offsets = _on_sphere(level.lat, level.lon)[cell] - self._centres[circle]
        distance = 2 * np.arcsin(np.minimum(np.linalg.norm(offsets, axis=1) / 2, 1))
        past_edge = distance - self._radii[circle]
        cell_and_area = cell * self._area_count + self._areas[circle]
        covered = np.unique(cell_and_area[past_edge <= -reach[cell]])
        covered_cells, covering = np.divmod(covered, self._area_count)
        spans = _spans(covered_cells, len(rows), self._covering)
        rows["first_covering"], rows["end_covering"] = spans
        self._covering.append(covering)

        crosses = (past_edge <= reach[cell]) & ~np.isin(cell_and_area, covered)
        cell, circle = cell[crosses], circle[crosses]
        is_split = self._choose_splits(reach, cell, circle)
        in_leaf, first_quarters = ~is_split[cell], 4 * (np.cumsum(is_split) - 1)
        spans = _spans(cell[in_leaf], len(rows), self._crossing)
        rows["first_crossing"], rows["end_crossing"] = spans
        self._crossing.append(circle[in_leaf])
        self._cells.append(rows)
        rows["first_child"] = is_split * (sum(map(len, self._cells)) + first_quarters)

        quarters = (first_quarters[cell[~in_leaf]] + np.arange(4)[:, None]).ravel()
        order = np.argsort(quarters, kind="stable")
        return _quarters(level, is_split), quarters[order], np.tile(circle[~in_leaf], 4)[order]

    def _choose_splits(self, reach: Array, cell: Array, circle: Array) -> Array:
        """Return whether to split each cell, given the pairs whose circle crosses the cell."""
        counts = np.bincount(cell, minlength=len(reach))
        is_coarse = reach[cell] > _FINEST_SHARE * self._radii[circle]
        is_split: Array = np.bincount(cell[is_coarse], minlength=len(reach)) > _FEW_CIRCLES
        room = _MOST_PAIRS + 4 * len(self._radii) - sum(map(len, self._covering + self._crossing))
        return is_split if 4 * counts[is_split].sum() <= room else np.zeros_like(is_split)


def build_area_tree(areas: Sequence[frozenset[Circle]]) -> AreaTree:
    """Return the tree of these areas, each of which has its own index as its feature."""
    return _Builder(areas).build()
