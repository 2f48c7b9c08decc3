"""Compiles resolved targeting rules to the dimensions of the index and to line items' fields."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from app.catalog.load.loader import LoadedCatalog
from app.catalog.load.targeting import CLOCK_FEATURES, NAMED_VALUES, Key, Keys, clock_mask
from app.catalog.schema.line_items import LineItem
from bidder_core.feature_vector import FeatureIndex
from bidder_core.features import VIEWABILITY, FeatureKind, Ref, find_targeted
from bidder_core.jit.decorators import NONE
from bidder_core.targeting import Dimension

_DEAL_FEATURES = ("deal_id", "deal_list")
_NOT_INDEXED = (*CLOCK_FEATURES, VIEWABILITY.name)
"""The values of these depend on the line item, so they are checked after the match."""


class IndexRule(NamedTuple):
    """A line item's rule on one feature, in the index's keys. No `included` lets any through."""

    name: str
    included: list[int]
    excluded: list[int]
    required: list[int]


class TargetingTables:
    def __init__(self, loaded: LoadedCatalog, feature_index: FeatureIndex) -> None:
        self._loaded, self._feature_index = loaded, feature_index

    def fields_of(self, item: LineItem) -> dict[str, Any]:
        """Return the fields of a LINE_ITEM that come from its targeting."""
        targeting = self._loaded.targeting[item.id]
        viewability = targeting.get(VIEWABILITY.name)
        return {
            "days": clock_mask(targeting.get("user_day"), 7),
            "hours": clock_mask(targeting.get("user_hour"), 24),
            "least_view_rate": viewability.least if viewability else 0.0,
            "buys_open_auction": self._buys_open_auction(item),
        }

    def _deal_rules(self, item: LineItem) -> dict[str, Keys]:
        """Return a line item's rules that include deals."""
        rules = self._loaded.targeting[item.id].items()
        return {n: keys for n, keys in rules if n in _DEAL_FEATURES and keys.include}

    def deal_features(self, item: LineItem) -> list[int]:
        """Return the sorted feature numbers of the deals that a line item buys through."""
        deals: set[Key] = set()
        for name, keys in self._deal_rules(item).items():
            for key in keys.include or ():
                assert isinstance(key, Ref)
                deals |= self._loaded.lists[key] if name == "deal_list" else {key}
        return sorted(self._index_keys(deals))

    def _index_keys(self, keys: Iterable[Any]) -> list[int]:
        """Return targeting keys as the index has them: a code, or a feature's number."""
        return [self._feature_index.claim(key) if isinstance(key, Ref) else key for key in keys]

    def _new_dimension(self, name: str) -> Dimension:
        """Return a feature's dimension, with no rules in it yet."""
        by_feature = find_targeted(name).kind is FeatureKind.MEMBERSHIP or name in NAMED_VALUES
        return Dimension(NONE if by_feature else self._feature_index.claim(Ref(name)), {}, {}, {})

    def index_rules(self, item: LineItem) -> tuple[IndexRule, ...]:
        """Return those of a line item's rules that the index applies."""
        found = []
        for name, keys in self._loaded.targeting[item.id].items():
            if name not in _NOT_INDEXED:
                # One required value must be present too, and the index is quick to find that.
                included = keys.include or keys.required
                if name in _DEAL_FEATURES and self._buys_open_auction(item):
                    included = frozenset()
                sides = included, keys.exclude, keys.required
                found.append(IndexRule(name, *map(self._index_keys, sides)))
        return tuple(found)

    def dimensions(self, rules: Iterable[Iterable[IndexRule]]) -> dict[str, Dimension]:
        """Gather the line items' rules by feature."""
        dimensions: dict[str, Dimension] = {}
        for index, own in enumerate(rules):
            for name, included, excluded, required in own:
                if name not in dimensions:
                    dimensions[name] = self._new_dimension(name)
                if included:
                    dimensions[name].includes[index] = included
                if excluded:
                    dimensions[name].excludes[index] = excluded
                if required:
                    dimensions[name].requires[index] = required
        return dimensions

    def _buys_open_auction(self, item: LineItem) -> bool:
        """Return whether a line item includes no deal, or adds the open auction to its deals."""
        rules = self._deal_rules(item).values()
        return not rules or any(keys.adds_open_auction for keys in rules)
