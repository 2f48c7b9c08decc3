"""Writes the demo's catalog, adjusted to the time at which the demo starts."""

from datetime import UTC, datetime, timedelta
from importlib.resources import files
from pathlib import Path

from ruamel.yaml import YAML

_FLASH_SALE, _FLASH_SALE_LENGTH = 3, timedelta(minutes=20)


def _zone_just_past_midnight(now: datetime) -> str:
    """Return a time zone in which the day has just begun.

    With most of a day ahead, the daily budgets suit the traffic whenever the demo starts.
    """
    hours_behind = (now.astimezone(UTC).hour + 11) % 24 - 11
    return f"Etc/GMT{hours_behind:+d}"


def write_catalog(folder: Path, now: datetime) -> Path:
    """Write the catalog into the folder, and return its path."""
    yaml, path = YAML(), folder / "catalog.yaml"
    document = yaml.load((files("app.demo") / "catalog.yaml").read_text())
    for advertiser in document["advertisers"]:
        advertiser["timezone"] = _zone_just_past_midnight(now)
    sale = next(item for item in document["line_items"] if item["id"] == _FLASH_SALE)
    sale["budget"]["end"] = (now + _FLASH_SALE_LENGTH).isoformat(timespec="seconds")
    yaml.dump(document, path)
    return path
