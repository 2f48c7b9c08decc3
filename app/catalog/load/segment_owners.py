"""Segments that a rule names together with their owner, since two owners may use one id."""

from typing import Any

from bidder_core.features import Ref

PROVIDED_SEGMENT, STANDARD_SEGMENT = "provided_segment", "standard_segment"
"""The key of each is an owner and an id, on two lines. The owner is a provider, or a `segtax`."""
OWN_SEGMENT = "own_segment"


def provided_segment(provider: str, segment: str) -> Ref:
    """Return the Ref of a segment that counts only if this provider gives it."""
    return Ref(PROVIDED_SEGMENT, f"{provider}\n{segment}")


def standard_segment(taxonomy: int, segment: str) -> Ref:
    """Return the Ref of a segment that counts only if its provider's `segtax` is this."""
    return Ref(STANDARD_SEGMENT, f"{taxonomy}\n{segment}")


def owned_segment(segment: str, owner: dict[Any, Any]) -> Ref:
    """Return the Ref for a segment's id and its other keys, or raise ValueError."""
    match owner:
        case {"provider": provider, **others} if not others:
            return provided_segment(str(provider), segment)
        case {"segtax": taxonomy, **others} if not others:
            if not (str(taxonomy).isdecimal() and int(taxonomy) > 0):
                raise ValueError(f"segtax is a taxonomy's number, found {taxonomy!r:.40}")
            return standard_segment(int(taxonomy), segment)
        case {"own": True, **others} if not others:
            if not segment.strip().isdecimal():
                raise ValueError(f"a segment that you load has a number, found '{segment[:40]}'")
            return Ref(OWN_SEGMENT, str(int(segment)))
    raise ValueError(
        "a segment is an id, {provider: NAME, id: ID}, {segtax: NUMBER, id: ID}"
        " or {own: true, id: ID}"
    )
