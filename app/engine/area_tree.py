"""A quadtree that finds the targeted areas around a location. An area is a set of circles.

The root is the whole globe, and each cell is split in four until few circles have an edge in it. A
search therefore takes a few steps and tests a few circles, however many the catalog has.
`serving/area_tree_builder.py` builds the tree, and `features/geo_radius.py` searches it.
"""

from typing import NamedTuple

from bidder_core.jit.decorators import Array, record

CELL = record(
    first_child="i4",  # its quarters are SW, SE, NW and NE; 0 for a leaf
    first_covering="i4",  # in `covering`
    end_covering="i4",
    first_crossing="i4",  # in `crossing`
    end_crossing="i4",
)
CIRCLE = record(x="f8", y="f8", z="f8", squared_chord="f8", area="i8")
"""The centre is a point on a sphere of radius 1, and the chord goes from there to the edge."""


class AreaTree(NamedTuple):
    cells: Array
    """There are none if the catalog targets no area."""
    covering: Array
    """For each cell, the areas that cover all of it but not all of its parent."""
    crossing: Array
    """For each leaf, the circles that may cover a part of it, in the order of their areas."""
    circles: Array
    features: Array
    """The feature of each area."""
