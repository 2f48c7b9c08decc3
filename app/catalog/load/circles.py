"""The circles of `geo_radius`, as a catalog writes them and as a file of points lists them."""

import math
from pathlib import Path
from typing import Any, NamedTuple

from app.common.cells import parse_number
from app.common.tables import Table
from app.common.text_files import MAX_FAULTS, Diagnostic, InputError
from app.common.types import Json

EARTH_RADIUS_KM = 6371.0088
LEAST_KM, MOST_KM = 0.01, 5000
NO_RADIUS = 0.0
"""The radius of a point that takes the one of its rule."""
_KM_IN = {"km": 1.0, "miles": 1.609344, "metres": 0.001}
_COLUMNS = {
    "lat": ("lat", "latitude"),
    "lon": ("lon", "lng", "long", "longitude"),
    "km": ("km", "radius_km", "kilometres", "kilometers"),
    "miles": ("miles", "mi", "radius_miles", "radius_mi"),
    "metres": ("metres", "meters", "radius_m", "radius_metres", "radius_meters"),
    "radius": ("radius",),
}


class Circle(NamedTuple):
    lat: float
    lon: float
    km: float


def _within(name: str, value: Any, low: float, high: float) -> float:
    """Return a number, or raise ValueError if it is none or is out of range."""
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
        raise ValueError(f"{name} is a number from {low:g} to {high:g}, found {value!r:.40}")
    return float(value)


def circle_of(literal: Any) -> Circle:
    """Return the circle that a mapping describes. Raises ValueError."""
    if not isinstance(literal, dict) or literal.keys() - {"km", "name"} != {"lat", "lon"}:
        raise ValueError(f"expected {{lat: 59.91, lon: 10.75, km: 5}}, found {literal!r:.60}")
    km = _within("km", literal["km"], LEAST_KM, MOST_KM) if "km" in literal else NO_RADIUS
    return Circle(
        _within("lat", literal["lat"], -90, 90), _within("lon", literal["lon"], -180, 180), km
    )


def with_radius(circles: frozenset[Any], km: float | None) -> frozenset[Circle]:
    """Give this radius to each circle that has none. Raises ValueError if one is left without."""
    if all(circle.km != NO_RADIUS for circle in circles):
        return circles
    if km is None:
        raise ValueError("a point has no radius; give it a km, or give its rule a km for all")
    return frozenset(circle._replace(km=circle.km or km) for circle in circles)


def _point_of(row: dict[str, str], decimal_mark: str) -> Json:
    """Return a row of a file as a catalog would write it. Raises ValueError."""
    if row.get("radius"):
        raise ValueError("the column 'radius' has no unit; head it km, miles or metres")
    point = {name: parse_number(row[name], decimal_mark) for name in ("lat", "lon")}
    radii = [parse_number(row[u], decimal_mark) * km for u, km in _KM_IN.items() if row.get(u)]
    if radii and not math.isclose(min(radii), max(radii), rel_tol=0.05):
        raise ValueError("the row has two different radii")
    return point | ({"km": radii[0]} if radii else {})


def parse_points(path: Path, text: str) -> tuple[list[tuple[int, Json]], list[Diagnostic]]:
    """Return each point of a table with its line number, and the warnings. Raises InputError."""
    table = Table(path, _COLUMNS, required=("lat", "lon"), text=text)
    decimal_mark, points, faults = table.decimal_mark(*table.columns), [], []
    for line, row in table:
        try:
            points.append((line, _point_of(row, decimal_mark)))
        except ValueError as error:
            faults.append(Diagnostic(str(path), line, 1, str(error)))
    if faults:
        raise InputError(*faults[:MAX_FAULTS])
    return points, table.warnings
