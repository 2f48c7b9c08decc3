"""Reads a table of first-party segments."""

import math
import re
import unicodedata
from array import array
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

import numpy as np

from app.common.cells import epoch_seconds, is_rounded_id
from app.common.tables import Table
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
_OTHER_NAMES = {
    "user": (
        *("users", "buyeruid", "uid", "ifa", "device_id", "advertising_id", "maid", "idfa", "gaid"),
        *("aaid", "cookie_id", "cookie", "visitor_id"),
    ),
    "segment": ("segments", "seg_id", "seg", "audience_id", "audience", "list_id"),
    "added": ("date_added", "added_on", "joined", "joined_at", "created_at", "date"),
}
_SPREADSHEET_ERRORS = ("#N/A", "#REF!", "#VALUE!", "#NAME?")
_WHOLE = re.compile(r"\+?(\d{1,15})(?:[.,]0{1,2})?", re.ASCII)
_SHORT_EXPONENT = re.compile(r"\d(?:[.,]\d+)?[eE]\+?0?\d", re.ASCII)
"""A spreadsheet rounds only longer numbers than these by itself."""


def _user(text: str) -> str:
    """Return a cell's user id. Raises ValueError if it cannot be one."""
    if is_rounded_id(text):
        raise ValueError(
            f"a spreadsheet has rounded the user id to {text}; save the column as text"
        )
    if not (is_user_id(text) and text.isprintable()) or text.startswith(_SPREADSHEET_ERRORS):
        raise ValueError(f"expected a user id, found '{text[:40]}'")
    return unicodedata.normalize("NFC", text)


def _whole(text: str, name: str) -> int:
    """Return a cell's whole number. Raises ValueError."""
    if not (match := _WHOLE.fullmatch(text)):
        if _SHORT_EXPONENT.fullmatch(text) and (number := float(text.replace(",", "."))) % 1 == 0:
            return int(number)
        raise ValueError(
            f"the {name} must be a whole number without separators, found '{text[:40]}'"
        )
    return int(match[1])


def _table(path: Path) -> Table:
    return Table(path, _COLUMNS, required=("user", "segment"), other_names=_OTHER_NAMES)


def check_header(path: Path) -> None:
    """Raise InputError unless a file has the required columns. A pipe is left unread."""
    if path.is_file() or not path.exists():
        _table(path)


def _unread_columns(table: Table) -> list[Diagnostic]:
    """Return a warning if a column that is left out could be an optional one that is missing."""
    absent = " or ".join(f"'{name}'" for name in _COLUMNS if name not in table.columns)
    if not (absent and table.unread_columns):
        return []
    cause = f"these columns are not read: {', '.join(table.unread_columns)[:200]}"
    return [table.warning(table.header_line, f"{cause}; rename one if it is {absent}")]


def read_memberships(
    path: Path,
    hash_user: Callable[[str], int],
    now: float,
    warnings: list[Diagnostic] | None = None,
) -> tuple[Array, Array]:
    """Return the hashed user and the MEMBERSHIP of each row. Raises InputError for any fault.

    What was left out is added to `warnings`.
    """
    users, segments, values, times = array("q"), array("q"), array("d"), array("d")
    faults = []
    table = _table(path)
    date_order = partial(table.date_order, "added")
    for line, row in table:
        try:
            users.append(hash_user(_user(row.get("user", ""))))
            segments.append(_whole(row.get("segment", ""), "segment"))
            values.append(_whole(row["value"], "value") if row.get("value") else math.nan)
            times.append(epoch_seconds(row["added"], date_order) if row.get("added") else now)
        except ValueError as error:
            faults.append(table.diagnostic(line, str(error)))
            if len(faults) == MAX_FAULTS:
                break
    if faults:
        raise InputError(*faults)
    if warnings is not None:
        warnings += table.warnings + _unread_columns(table)
    memberships = np.zeros(len(users), MEMBERSHIP)
    memberships["segment"], memberships["value"], memberships["added_at"] = segments, values, times
    return np.array(users, np.int64), memberships


def are_after_erasure(
    users: Array, memberships: Array, erasures: Mapping[int, float], now: float
) -> Array:
    """Return which rows may be loaded. That of an erased user must say that it was added later.

    `now` is the time that `read_memberships` gave to the rows without one.
    """
    may_load = ~np.isin(users, np.array([*erasures], np.int64))
    for row in np.flatnonzero(~may_load):
        added_at = memberships["added_at"][row]
        may_load[row] = added_at != now and added_at > erasures[int(users[row])]
    return may_load
