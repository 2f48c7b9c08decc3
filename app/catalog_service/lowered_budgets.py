"""Finds recent edits that lowered a budget, since one may be why the budget is overspent."""

import math
import time

import msgspec

from app.catalog_service.history_api import known_versions, steps_back
from app.catalog_service.object_changes import ObjectChange
from app.catalog_service.protocol import Reply
from app.catalog_service.service import CatalogService
from bidder_core.units import DAY_SECONDS

_LIMITS = ("daily", "lifetime", "daily_impressions", "lifetime_impressions")


class Lowering(msgspec.Struct, frozen=True):
    version: int
    author: str | None
    limit: str
    before: float | None
    """None if there was no limit."""
    after: float


def _lowered_limit(change: ObjectChange) -> tuple[str, float | None, float] | None:
    """Return the name of a limit that the change lowered, with its value before and after."""
    for path, (before, after) in change.values.items() if change.before else ():
        is_limit = path[0] in ("budget", "flights") and path[-1] in _LIMITS
        if is_limit and after is not None and after < (math.inf if before is None else before):
            return path[-1], before, after
    return None


def latest(service: CatalogService, keys: list[str]) -> Reply:
    """Return the last Lowering of each of these objects that has had one within a day."""
    store, since = service.store, time.time() - DAY_SECONDS
    older = (info.version for info in known_versions(store) if info.published_at < since)
    found: dict[str, Lowering] = {}
    for step in steps_back(store, max(older, default=1)):
        for key in step.changes.keys() & set(keys) - found.keys():
            if not step.undone_in and (lowered := _lowered_limit(step.changes[key])):
                found[key] = Lowering(step.info.version, step.action.author, *lowered)
    return Reply.of(found)
