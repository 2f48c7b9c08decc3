"""The targeted areas around a location, found by measuring the distance to every circle."""

import math


def distance_km(lat, lon, other_lat, other_lon):
    """Use the haversine formula, on a sphere with the Earth's mean radius."""
    lat, lon, other_lat, other_lon = map(math.radians, (lat, lon, other_lat, other_lon))
    across = math.cos(lat) * math.cos(other_lat) * math.sin((lon - other_lon) / 2) ** 2
    return (
        2 * 6371.0088 * math.asin(min(math.sqrt(math.sin((lat - other_lat) / 2) ** 2 + across), 1))
    )


def areas_around(context, circles_by_area):
    if not context.verdict.may_locate:
        return []
    given = [(geo.lat, geo.lon) for geo in (context.device.geo, context.user.geo) if geo]
    for lat, lon in (pair for pair in given if None not in pair and any(pair)):
        if abs(lat) <= 90 and abs(lon) <= 180:
            return [
                area
                for area, circles in circles_by_area.items()
                if any(distance_km(lat, lon, c.lat, c.lon) <= c.km for c in circles)
            ]
    return []
