"""Stored forecasts. They are documents in the ledger, so that every worker of a fleet has them.

Each line item has one. Another holds all that the pacers need, in under 200 bytes a line item.
"""

import base64
from collections.abc import Callable

import numpy as np
from pydantic import BaseModel, ValidationError

from app.common.atomic_files import StoredFormatError, refuse_newer
from app.forecasting.schemas import LineItemForecast
from app.ledger.protocol import Ledger, rewrite
from bidder_core.forecast.volume import TimeOfDay
from bidder_core.jit.decorators import Array
from bidder_core.units import DAY_SECONDS

FORMAT = 1
PACING_HINTS = "forecasts"
HINT_POINTS = 16
HINT_SECONDS = 7 * DAY_SECONDS
"""An older pacing hint is not used."""

PACING_HINT = np.dtype(
    [
        ("id", "<i8"),
        ("start", "<f8"),
        ("lasting_gain", "<f4"),
        ("time_of_day", "<f4", len(TimeOfDay._fields)),
        ("log_controls", "<f4", 2),  # the first and the last of evenly spaced points
        ("log_speeds", "<f4", (2, HINT_POINTS)),  # money and impressions a second, at mean traffic
    ]
)


class StoredPrediction(BaseModel):
    """What a forecast said, finely enough to score it at any multiplier."""

    start: float
    time_of_day: TimeOfDay
    open_buckets: float
    """The five-minute buckets in which the line item may run, weighted by the time of day."""
    controls: list[float]
    impressions: list[float]
    spend: list[float]


class StoredForecast(BaseModel):
    """A line item's document: what the API serves, and the prediction that awaits its score."""

    public: LineItemForecast
    unscored: StoredPrediction | None = None


def _body(text: str) -> str:
    """Return a document without its format number. Raises StoredFormatError if that is too new."""
    version, _, body = text.partition(" ")
    if version.isdecimal():
        refuse_newer("the stored forecast", int(version), FORMAT)
    return body


def _replace(ledger: Ledger, name: str, change: Callable[[str], str]) -> None:
    """Rewrite a document with `change`, and put the format number in front."""
    rewrite(ledger, name, lambda text: f"{FORMAT} {change(text)}")


def name_of(line_item_id: int) -> str:
    """Return the name of a line item's document in the ledger."""
    return f"forecast:{line_item_id}"


def decode_forecast(text: str) -> StoredForecast | None:
    """Decode a document, or return None for an empty one. Raises StoredFormatError."""
    try:
        return StoredForecast.model_validate_json(_body(text)) if text else None
    except ValidationError:
        raise StoredFormatError("a stored forecast is damaged") from None


def write_forecast(ledger: Ledger, stored: StoredForecast) -> None:
    """Store a line item's forecast in place of its last one."""
    _replace(ledger, name_of(stored.public.line_item_id), lambda _: stored.model_dump_json())


def decode_pacing_hints(text: str) -> Array:
    """Decode the PACING_HINT records, in order of id. Raises StoredFormatError."""
    try:
        return np.frombuffer(base64.b64decode(_body(text)), PACING_HINT)
    except ValueError:
        raise StoredFormatError("the stored forecasts' pacing hints are damaged") from None


def write_pacing_hints(ledger: Ledger, hints: Array) -> None:
    """Store these hints. Other line items keep theirs, unless those are too old to be used."""

    def merged(text: str) -> str:
        both = np.concatenate([hints, decode_pacing_hints(text)])
        newest = both[np.unique(both["id"], return_index=True)[1]]
        kept = newest[newest["start"] > hints["start"].max() - HINT_SECONDS]
        return base64.b64encode(kept.tobytes()).decode()

    if len(hints):
        _replace(ledger, PACING_HINTS, merged)
