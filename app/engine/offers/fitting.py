"""Works out, in Python, which of a catalog's creative formats fit one shape of ad slot."""

import struct
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from app.engine.digests import digest_of
from app.engine.serving.creatives import AnyFormat, seconds_of
from app.openrtb.creative_fit import is_flexible
from app.openrtb.native import layouts
from app.openrtb.request import Banner, Native, Stream
from bidder_core.decision.creative_selection import format_sets


def _markup_digest(slot: Any) -> int:
    """Return a digest of all that a bid's markup takes from a slot."""
    if isinstance(slot, Banner) and any(map(is_flexible, slot.format)):
        return digest_of(slot.w, slot.h, slot.format)
    if isinstance(slot, Stream):
        return digest_of(slot.protocols, slot.protocol)
    if isinstance(slot, Native) and (layout := layouts[slot]):
        return digest_of(layout._replace(assets={}), [*layout.assets.items()])
    return 0


def fitting_entry(formats: Sequence[tuple[str, AnyFormat]], medium: str, slot: Any) -> bytes:
    """Return the cache's entry for an ad slot, in the form that `ad_slots.py` reads.

    Formats are in one set only if they last as long, since a floor may depend on the duration.
    """
    by_seconds = defaultdict(list)
    for number, (own_medium, creative_format) in enumerate(formats):
        if own_medium == medium and not creative_format.mismatch(slot):
            by_seconds[seconds_of(creative_format)].append(number)
    sets = [
        (each, seconds) for seconds, numbers in by_seconds.items() for each in format_sets(numbers)
    ]
    words = [_markup_digest(slot), len(sets), *(word for pair in sets for word in pair)]
    return struct.pack(f"{len(words)}q", *words)
