"""Reads numbers and times as spreadsheets write them, and refuses what has two readings."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = {mark: re.compile(rf"-?[1-9]\d{{0,2}}(\{mark}\d{{3}})+", re.ASCII) for mark in ".,"}
"""These match a whole number that has the mark as its thousands separator."""
_ROUNDED = re.compile(r"\d(?:[.,]\d+)?E\+\d\d")

_EPOCH = re.compile(r"(\d{9,10}(?:\.\d*)?)|(\d{13})", re.ASCII)
"""An epoch time in seconds, or in milliseconds."""
_SERIAL_DATE = re.compile(r"[3-6]\d{4}([.,]\d+)?", re.ASCII)
_DAY_AND_MONTH = re.compile(r"(\d\d?)([/-])(\d\d?)\2\d{4}\b", re.ASCII)
_DATE_FORMATS = ("%Y/%m/%d", "%Y-%m-%d", "%d.%m.%Y", "%d %b %Y", "%d-%b-%Y", "%b %d, %Y")
_TIME_FORMATS = (" %H:%M", " %H:%M:%S", "", " %I:%M %p", " %I:%M:%S %p")


def decimal_mark_of(texts: Iterable[str]) -> str:
    """Return the decimal mark of some numbers, "." or ",", or "" if none shows which it is."""
    for text in texts:
        number = text.strip("$€£% \xa0")
        marks = [mark for mark in ".," if mark in number]
        if len(marks) == 2:
            return max(marks, key=number.rindex)
        if marks and not _GROUPED[marks[0]].fullmatch(number):
            return marks[0]
    return ""


def parse_number(text: str, decimal_mark: str) -> float:
    """Parse a number, given its file's decimal mark. Raises ValueError with the cause."""
    if "," in text and not decimal_mark:
        raise ValueError(f"'{text[:40]}' could have a decimal comma or a thousands separator")
    group_mark = "." if decimal_mark == "," else ","
    plain = re.sub(r"(?<=\d)[\s'](?=\d{3})", group_mark, text.replace("\u2212", "-"))
    whole, mark, fraction = plain.partition(decimal_mark or ".")
    whole = whole.replace(group_mark, "") if _GROUPED[group_mark].fullmatch(whole) else whole
    plain = whole + ("." if mark else "") + fraction
    if group_mark in whole or not _NUMBER.fullmatch(plain):
        raise ValueError(f"expected a number, found '{text[:40]}'")
    return float(plain)


def is_rounded_id(text: str) -> bool:
    """Return whether a spreadsheet has turned a long id into a number such as 7.7319E+18."""
    return bool(_ROUNDED.fullmatch(text))


def date_order_of(texts: Iterable[str]) -> str:
    """Return `%d/%m/%Y` or `%m/%d/%Y` if one of some dates shows which they have, or else ""."""
    for match in filter(None, map(_DAY_AND_MONTH.match, texts)):
        if max(int(match[1]), int(match[3])) > 12:
            return match[2].join(("%d", "%m", "%Y") if int(match[1]) > 12 else ("%m", "%d", "%Y"))
    return ""


def _written_time(text: str, date_order: Callable[[], str]) -> datetime:
    """Parse a date and time that is not ISO 8601. Raises ValueError with the cause."""
    has_two_orders = bool(_DAY_AND_MONTH.match(text))
    for date_format in filter(None, [date_order()] if has_two_orders else _DATE_FORMATS):
        for time_format in _TIME_FORMATS:
            with suppress(ValueError):
                return datetime.strptime(text, date_format + time_format).replace(tzinfo=UTC)
    cause = "the time must be ISO 8601, like 2027-01-31T09:00:00Z, or epoch seconds"
    cause += f" of 9 or 10 digits, found '{text[:40]}'"
    if has_two_orders and not date_order():
        cause += ", which could have the day or the month first"
    elif _SERIAL_DATE.fullmatch(text):
        cause += "; if that is a spreadsheet's number for a date, format the column as dates"
    raise ValueError(cause)


def epoch_seconds(text: str, date_order: Callable[[], str] = str) -> float:
    """Parse a time, in UTC unless it has an offset. Raises ValueError with the cause.

    `date_order` is called only for a date such as 01/05/2027, and returns as `date_order_of` does.
    """
    if match := _EPOCH.fullmatch(text):
        return float(match[1]) if match[1] else int(match[2]) / 1000
    try:
        instant = datetime.fromisoformat(text.upper().removesuffix(" UTC"))
    except ValueError:
        instant = _written_time(text.removesuffix(" UTC"), date_order)
    return (instant if instant.tzinfo else instant.replace(tzinfo=UTC)).timestamp()
