"""The engine's CPU time for a request, by the number of targeted radius points.

python -m loadtest.radius_bench

Every request has a location among the points. The catalog is otherwise as small as it can be, so
that nothing hides the cost of the search.
"""

import random
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

import orjson

from app.common.types import Json
from loadtest.stages import Engine
from loadtest.tables import print_heading, print_row

_REQUESTS, _ROUNDS = 4000, 7
_SPREADS = {"a country": (5.0, 5.0), "one city": (0.1, 5.0), "one city, 100 m": (0.1, 0.1)}
"""The points lie within so many degrees of a centre, and have a radius of so many kilometres."""


def _location(rng: random.Random, degrees: float) -> Json:
    return {"lat": 45 + rng.uniform(-degrees, degrees), "lon": 9 + rng.uniform(-degrees, degrees)}


def _catalog(points: list[Json]) -> Json:
    """Return a catalog that bids on every request: inside the points, and for less outside."""
    creative = {"id": 1, "advertiser_id": 1, "type": "banner", "w": 300, "h": 250, "markup": "Ad"}
    return {
        "advertisers": [{"id": 1, "name": "Shops", "domain": "shops.example"}],
        "creatives": [creative],
        "line_items": [
            {"id": cpm, "advertiser_id": 1, "creatives": [1]}
            | {
                "revenue": {"type": "cpm", "value": cpm},
                "targeting": {"geo_radius": {side: points}},
            }
            for cpm, side in ((2, "include"), (1, "exclude"))
        ],
    }


def _measure(folder: Path, degrees: float, km: float) -> list[str]:
    """Return the least time with few points and with many, their ratio, and the time to load."""
    rng, imp = random.Random(0), [{"id": "1", "banner": {"w": 300, "h": 250}}]
    bodies = [
        orjson.dumps({"id": "1", "imp": imp, "device": {"geo": _location(rng, degrees)}})
        for _ in range(_REQUESTS)
    ]
    with ExitStack() as stack:
        engines = []
        for count in (10, 10_000):
            points = [_location(rng, degrees) | {"km": km} for _ in range(count)]
            (path := folder / f"{count}.json").write_bytes(orjson.dumps(_catalog(points)))
            started = time.thread_time()
            engines.append(stack.enter_context(closing(Engine(path))))
            load_seconds = time.thread_time() - started
        rounds = [[engine.cpu_us(bodies) for engine in engines] for _ in range(_ROUNDS)]
    few, many = map(min, zip(*rounds, strict=True))
    return [f"{figure:.2f}" for figure in (few, many, many / few, load_seconds)]


def main() -> None:
    print_heading("CPU us for a request")
    print_row("", ["10 points", "10,000", "ratio", "load, s"])
    with tempfile.TemporaryDirectory() as folder:
        for label, (degrees, km) in _SPREADS.items():
            print_row(label, _measure(Path(folder), degrees, km))


if __name__ == "__main__":
    main()
