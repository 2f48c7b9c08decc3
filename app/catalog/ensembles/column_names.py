"""Says which feature a column of training data holds, from its name."""

import re

from bidder_core.features import ALIASES, FEATURES, Ref, suggestion

_KEYED = re.compile(r"(\w+)\[(\d{1,18})\](?:\.(\w+))?")
_OWNERS = "|".join(sorted({name.partition(".")[0] for name in FEATURES if FEATURES[name].keyed}))
_KEYED_PLAINLY = re.compile(rf"({_OWNERS})_(\d{{1,18}})(?:[._]([a-z_]+))?")
"""LightGBM and XGBoost allow no brackets in a name, so `segment_41` stands for `segment[41]`."""
_TRANSFORMER_PREFIX = re.compile(r"^[a-zA-Z][\w-]*?__")
_NAMES_IN_LOGS = {"creative_id": "creative", "view_rate": "predicted_iab_view_rate"}
_LONGEST_FEATURE = 100

MISSING_CATEGORIES = ("None", "nan", "<NA>", "")
"""A one-hot column whose name ends in one of these says that its feature is missing."""


def ref_named(name: str) -> Ref | None:
    """Return the feature that a column stands for, by its name in Bonsai or in the logs."""
    key = None
    if keyed := _KEYED.fullmatch(name) or _KEYED_PLAINLY.fullmatch(name):
        name, key = ".".join(filter(None, (keyed[1], keyed[3]))), int(keyed[2])
    name = _NAMES_IN_LOGS.get(name) or ALIASES.get(name, name)
    return Ref(name, key) if name in FEATURES and (key is None or FEATURES[name].keyed) else None


def meaning_of(column: str) -> tuple[Ref, str | None]:
    """Return the feature that a column names, and its value if the column is one-hot.

    Raises ValueError if it names none.
    """
    for name in (column, _TRANSFORMER_PREFIX.sub("", column)):
        if ref := ref_named(name):
            return ref, None
        before = name.partition("=")[0][:_LONGEST_FEATURE]
        ends = [len(before), *(at for at in reversed(range(len(before))) if name[at] == "_")]
        for end in ends:
            if (ref := ref_named(name[:end])) and name[end : end + 2] != "__":
                return ref, name[end + 1 :]
    hint = suggestion(column, [*FEATURES, *_NAMES_IN_LOGS])
    raise ValueError(f"the column '{column[:200]}' names no feature{hint}")
