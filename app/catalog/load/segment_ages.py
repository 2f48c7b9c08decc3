"""A targeted segment that counts only while its membership is of a certain age."""

from typing import Any, NamedTuple

from bidder_core.features import Ref

AGED_SEGMENT = "aged_segment"
_MINUTES_IN = {"minutes": 1, "days": 24 * 60}
AGE_KEYS = frozenset(f"{end}_age_{unit}" for end in ("min", "max") for unit in _MINUTES_IN)
_OLDEST_MINUTES = 10**9


class AgedSegment(NamedTuple):
    """Both ends are included. An age is the whole minutes since the user was added."""

    id: int
    least_minutes: int
    most_minutes: int

    @property
    def ref(self) -> Ref:
        """Return the feature that is present for such a membership."""
        return Ref(AGED_SEGMENT, " ".join(map(str, self)))

    @classmethod
    def of_key(cls, key: str) -> "AgedSegment":
        """Return the segment whose `ref` has this key."""
        return cls(*map(int, key.split()))


def _minutes(literal: dict[Any, Any], end: str, default: int) -> int:
    """Return one end of the range of ages. Raises ValueError."""
    given = {u: literal[f"{end}_age_{u}"] for u in _MINUTES_IN if f"{end}_age_{u}" in literal}
    if len(given) > 1:
        raise ValueError(f"give {end}_age_minutes or {end}_age_days, but not both")
    for unit, age in given.items():
        if type(age) not in (int, float) or not 0 <= age * _MINUTES_IN[unit] <= _OLDEST_MINUTES:
            raise ValueError(f"{end}_age_{unit} is a number of 0 or more, found {age!r:.40}")
        return round(float(age) * _MINUTES_IN[unit])
    return default


def aged_segment(literal: dict[Any, Any]) -> AgedSegment:
    """Read a mapping such as `{id: 41, max_age_days: 7}`. Raises ValueError."""
    segment_id = str(literal.get("id"))
    if literal.keys() - AGE_KEYS != {"id"} or not (segment_id.isdecimal() and len(segment_id) < 18):
        raise ValueError("only loaded segments have an age: write {id: 41, max_age_days: 7}")
    least, most = _minutes(literal, "min", 0), _minutes(literal, "max", _OLDEST_MINUTES)
    if least > most:
        raise ValueError("the least age is above the greatest, so nobody would match")
    return AgedSegment(int(segment_id), least, most)
