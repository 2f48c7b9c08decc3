"""Adds the feature of each targeted area that the user's location is in."""

import math

from app.engine.area_tree import AreaTree
from app.engine.features.values import add_value
from app.engine.workspace import Workspace
from bidder_core.jit.decorators import NONE, Record, step, subroutine


@step
def _has_location(geo: Record) -> bool:
    """Return whether a `geo` has coordinates. Some senders give two zeros for none."""
    return bool(abs(geo.lat) <= 90 and abs(geo.lon) <= 180 and (geo.lat != 0 or geo.lon != 0))


@step
def _add_crossing_areas(work: Workspace, tree: AreaTree, leaf: Record, geo: Record) -> None:
    """Test the location against each circle that crosses its leaf."""
    lat, lon, found = math.radians(geo.lat), math.radians(geo.lon), NONE
    x, y, z = math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)
    for at in range(leaf.first_crossing, leaf.end_crossing):
        circle = tree.circles[tree.crossing[at]]
        squared_chord = (x - circle.x) ** 2 + (y - circle.y) ** 2 + (z - circle.z) ** 2
        if squared_chord <= circle.squared_chord and circle.area != found:
            found = circle.area
            add_value(work, tree.features[found], 1.0)


@subroutine
def add_area_features(work: Workspace, device: Record, user: Record) -> None:
    """Add the areas around the device's location, or else around the user's home."""
    tree, geo = work.lookups.areas, device.geo if _has_location(device.geo) else user.geo
    if not _has_location(geo):
        return
    cell, lat, lon, half_height = tree.cells[0], 0.0, 0.0, 90.0
    while True:
        for at in range(cell.first_covering, cell.end_covering):
            add_value(work, tree.features[tree.covering[at]], 1.0)
        if not cell.first_child:
            break
        is_north, is_east, half_height = int(geo.lat >= lat), int(geo.lon >= lon), half_height / 2
        lat += (2 * is_north - 1) * half_height
        lon += (2 * is_east - 1) * 2 * half_height
        cell = tree.cells[cell.first_child + 2 * is_north + is_east]
    if cell.first_crossing < cell.end_crossing:
        _add_crossing_areas(work, tree, cell, geo)
