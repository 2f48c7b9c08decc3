"""Reads a recorded auction log from CSV or Parquet."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from app.tabular import Table, column_name, epoch_seconds
from app.text import Diagnostic, InputError, unreadable
from bidder_core.jit import Array
from bidder_core.revenue import MAX_CPM

CONTEXT = ("exchange", "site", "slot", "width", "height")

_NUMBERS = {
    "market_price": MAX_CPM,
    "pctr": 1,
    "value": MAX_CPM,
    "floor_price": MAX_CPM,
    "click": 10**6,
    "hour": 10**5,
}
_COLUMNS = {name: (name,) for name in (*_NUMBERS, *CONTEXT, "time")} | {
    "pctr": ("pctr", "event_rate")
}
_OPTIONAL = ("floor_price", "click")
_MAX_FAULTS = 100
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(\{mark}\d{{3}})+", re.ASCII) for mark in ".,"}
_TRUTH = {"true": "1", "yes": "1", "false": "0", "no": "0"}

Cells = dict[str, list[str]]


@dataclass(frozen=True)
class AuctionLog:
    """Each column has one entry for each row, in the file's order."""

    numbers: dict[str, Array]
    context: Cells
    times: Array | None
    """In epoch seconds; or from `hour`, in seconds from the first midnight."""

    def __len__(self) -> int:
        return len(self.numbers["market_price"])


def _read_csv(path: Path) -> tuple[Cells, list[int]]:
    cells: Cells = defaultdict(list)
    lines = []
    table = Table(path, _COLUMNS, required=("market_price",), ignores_others=True)
    names = table.columns
    for line, row in table:
        lines.append(line)
        for name in names:
            cells[name].append(row.get(name, ""))
    return dict(cells), lines


def _read_parquet(path: Path) -> tuple[Cells, list[int]]:
    """A row's number stands in for its line."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    wanted = {spelling: name for name, spellings in _COLUMNS.items() for spelling in spellings}
    try:
        with pq.ParquetFile(path) as file:
            table = file.read(
                [name for name in file.schema_arrow.names if column_name(name) in wanted]
            )
        columns = (column.cast(pa.string()).fill_null("").to_pylist() for column in table.columns)
        cells = dict(
            zip((wanted[column_name(name)] for name in table.column_names), columns, strict=True)
        )
    except (pa.ArrowException, OSError) as error:
        raise InputError(Diagnostic(str(path), 1, 1, f"invalid Parquet: {error}")) from None
    return cells, list(range(1, table.num_rows + 1))


def _decimal_mark(cells: Cells) -> str:
    """The mark that some cell shows to be the decimal one. Nothing if no cell settles it."""
    for name in cells.keys() & _NUMBERS.keys():
        for text in cells[name]:
            marks = [mark for mark in ".," if mark in text]
            if len(marks) == 2:
                return max(marks, key=text.rindex)
            if marks and not _GROUPED[marks[0]].fullmatch(text):
                return marks[0]
    return ""


def _number(text: str, name: str, decimal_mark: str) -> float:
    plain, scale = _TRUTH.get(text.lower(), text) if name == "click" else text, 1
    if plain.endswith("%") and name == "pctr":
        plain, scale = plain[:-1].strip(), 100
    if "," in plain and not decimal_mark:
        raise ValueError(f"'{text[:40]}' could have a decimal comma or a thousands separator")
    group_mark = "." if decimal_mark == "," else ","
    whole, mark, fraction = re.sub(r"(?<=\d)[\s'](?=\d{3})", group_mark, plain).partition(
        decimal_mark or "."
    )
    whole = whole.replace(group_mark, "") if _GROUPED[group_mark].fullmatch(whole) else whole
    if group_mark in whole or not _NUMBER.fullmatch(
        plain := whole + ("." if mark else "") + fraction
    ):
        raise ValueError(f"expected a number, found '{text[:40]}'")
    if not 0 <= (number := float(plain) / scale) <= _NUMBERS[name]:
        raise ValueError(f"expected a number from 0 to {_NUMBERS[name]:,}, found '{text[:40]}'")
    return number


def _convert(
    path: Path, name: str, texts: list[str], lines: list[int], read: Callable[[str], float]
) -> tuple[Array, list[Diagnostic]]:
    """Each different text is read once."""
    numbers, causes = {"": 0.0} if name in _OPTIONAL else {}, {}
    for text in set(texts) - numbers.keys():
        try:
            numbers[text] = read(text)
        except ValueError as error:
            numbers[text], causes[text] = 0.0, f"{name}: {error}"
    faulty = (
        [(line, text) for line, text in zip(lines, texts, strict=True) if text in causes]
        if causes
        else []
    )
    faults = [Diagnostic(str(path), line, 1, causes[text]) for line, text in faulty[:_MAX_FAULTS]]
    return np.array([numbers[text] for text in texts]), faults


def _spread_over_hours(hours: Array) -> Array:
    """The rows of each hour, evenly over it."""
    order = np.argsort(hours, kind="stable")
    _, first, inverse, counts = np.unique(
        hours[order], return_index=True, return_inverse=True, return_counts=True
    )
    times = np.empty(len(hours))
    times[order] = 3600 * (
        hours[order] + (np.arange(len(hours)) - first[inverse]) / counts[inverse]
    )
    return times


def read_log(path: Path, *, with_times: bool) -> AuctionLog:
    """Raises InputError with the faulty rows."""
    try:
        with path.open("rb") as file:
            is_parquet = file.read(4) == b"PAR1"
    except OSError as error:
        raise unreadable(path, error) from None
    cells, lines = _read_parquet(path) if is_parquet else _read_csv(path)
    needed = [("market_price",), ("pctr", "value"), *([("time", "hour")] if with_times else [])]
    missing = [" or ".join(names) for names in needed if cells.keys().isdisjoint(names)]
    if not lines or missing:
        cause = f"the log needs the column {missing[0]}" if lines else "the log has no rows"
        raise InputError(Diagnostic(str(path), 1, 1, cause))

    decimal_mark = _decimal_mark(cells)
    readers: dict[str, Callable[[str], float]] = {
        name: partial(_number, name=name, decimal_mark=decimal_mark)
        for name in _NUMBERS
        if name != "hour"
    }
    if with_times:
        readers |= (
            {"time": epoch_seconds}
            if "time" in cells
            else {"hour": partial(_number, name="hour", decimal_mark=decimal_mark)}
        )
    numbers, faults = {}, []
    for name in readers.keys() & cells.keys():
        numbers[name], found = _convert(path, name, cells[name], lines, readers[name])
        faults += found
    if faults:
        raise InputError(*sorted(faults)[:_MAX_FAULTS])
    times = (
        _spread_over_hours(numbers.pop("hour")) if "hour" in numbers else numbers.pop("time", None)
    )
    return AuctionLog(numbers, {name: cells[name] for name in CONTEXT if name in cells}, times)
