"""Reads a CSV file of first-party segments."""

import math
import re
import unicodedata
from array import array
from collections.abc import Callable
from pathlib import Path

import numpy as np

from app.common.csv_files import Table, epoch_seconds
from app.common.text_files import MAX_FAULTS, Diagnostic, InputError
from app.engine.segments.store import MEMBERSHIP
from app.openrtb.user_ids import is_user_id
from bidder_core.jit.decorators import Array

_COLUMNS = {
    "user": ("user", "user_id", "userid"),
    "segment": ("segment", "segment_id", "segmentid"),
    "value": ("value", "segment_value"),
    "added": ("added", "added_at", "time_added", "time", "timestamp"),
}
_SUMMARY_LABELS = ("total", "totals", "total:", "subtotal", "grand total", "sum")
_WHOLE = re.compile(r"\+?(\d{1,15})(?:[.,]0{1,2})?", re.ASCII)
_SCIENTIFIC = re.compile(r"\d[.,]\d+E\+\d+")


def _user(text: str) -> str:
    """Return a cell's user id. Raises ValueError if it cannot be one."""
    if _SCIENTIFIC.fullmatch(text):
        raise ValueError(
            f"a spreadsheet has rounded the user id to {text}; save the column as text"
        )
    if text.lower() in _SUMMARY_LABELS:
        raise ValueError(f"'{text}' looks like a row of totals, not a user; remove it")
    if not (is_user_id(text) and text.isprintable()):
        raise ValueError(f"expected a user id, found '{text[:40]}'")
    return unicodedata.normalize("NFC", text)


def _whole(text: str, name: str) -> int:
    """Return a cell's whole number. Raises ValueError."""
    if not (match := _WHOLE.fullmatch(text)):
        raise ValueError(
            f"the {name} must be a whole number without separators, found '{text[:40]}'"
        )
    return int(match[1])


def read_memberships(
    path: Path, hash_user: Callable[[str], int], now: float
) -> tuple[Array, Array]:
    """Return the hashed user and the MEMBERSHIP of each row. Raises InputError for any fault."""
    users, segments, values, times = array("q"), array("q"), array("d"), array("d")
    faults = []
    for line, row in Table(path, _COLUMNS, required=("user", "segment")):
        try:
            users.append(hash_user(_user(row.get("user", ""))))
            segments.append(_whole(row.get("segment", ""), "segment"))
            values.append(_whole(row["value"], "value") if row.get("value") else math.nan)
            times.append(epoch_seconds(row["added"]) if row.get("added") else now)
        except ValueError as error:
            faults.append(Diagnostic(str(path), line, 1, str(error)))
            if len(faults) == MAX_FAULTS:
                break
    if faults:
        raise InputError(*faults)
    memberships = np.zeros(len(users), MEMBERSHIP)
    memberships["segment"], memberships["value"], memberships["added_at"] = segments, values, times
    return np.array(users, np.int64), memberships
