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
GUIDE_POINTS = 16
GUIDE_SECONDS = 7 * DAY_SECONDS
"""An older guide is not used."""

PACING_HINT = np.dtype(
    [
        ("id", "<i8"),
        ("start", "<f8"),
        ("lasting_gain", "<f4"),
        ("time_of_day", "<f4", len(TimeOfDay._fields)),
        ("log_controls", "<f4", 2),  # the first and the last of evenly spaced points
        ("log_speeds", "<f4", (2, GUIDE_POINTS)),  # money and impressions a second, at mean traffic
    ]
)


class StoredPrediction(BaseModel):
    """What a forecast said, finely enough to score it at any multiplier."""

    start: float
    time_of_day: TimeOfDay
    open_buckets: float
    """The five minutes that the line item may run in, each weighted by the time of day."""
    controls: list[float]
    impressions: list[float]
    spend: list[float]


class Stored(BaseModel):
    public: LineItemForecast
    unscored: StoredPrediction | None = None


def _body(text: str) -> str:
    version, _, body = text.partition(" ")
    if version.isdecimal():
        refuse_newer("the stored forecast", int(version), FORMAT)
    return body


def _replace(ledger: Ledger, name: str, change: Callable[[str], str]) -> None:
    rewrite(ledger, name, lambda text: f"{FORMAT} {change(text)}")


def name_of(line_item_id: int) -> str:
    return f"forecast:{line_item_id}"


def decode_forecast(text: str) -> Stored | None:
    """None for a document that does not exist. Raises StoredFormatError."""
    try:
        return Stored.model_validate_json(_body(text)) if text else None
    except ValidationError:
        raise StoredFormatError("a stored forecast is damaged") from None


def write_forecast(ledger: Ledger, stored: Stored) -> None:
    _replace(ledger, name_of(stored.public.line_item_id), lambda _: stored.model_dump_json())


def decode_pacing_hints(text: str) -> Array:
    """By id. Raises StoredFormatError."""
    try:
        return np.frombuffer(base64.b64decode(_body(text)), PACING_HINT)
    except ValueError:
        raise StoredFormatError("the stored forecasts' guides for pacing are damaged") from None


def write_pacing_hints(ledger: Ledger, guides: Array) -> None:
    """Other line items keep theirs, while those are of use."""

    def merged(text: str) -> str:
        both = np.concatenate([guides, decode_pacing_hints(text)])
        newest = both[np.unique(both["id"], return_index=True)[1]]
        kept = newest[newest["start"] > guides["start"].max() - GUIDE_SECONDS]
        return base64.b64encode(kept.tobytes()).decode()

    if len(guides):
        _replace(ledger, PACING_HINTS, merged)
