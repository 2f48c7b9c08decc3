"""Reads a recorded auction log from CSV or Parquet, for `bidder replay` and `bidder forecast`."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from app.common.csv_files import Table, column_name, epoch_seconds
from app.common.text_files import MAX_FAULTS, Diagnostic, InputError, unreadable
from bidder_core.decision.pricing import MAX_CPM
from bidder_core.jit.decorators import Array

CONTEXT = ("exchange", "site", "slot", "width", "height")
"""The text columns that say where an impression was sold. `slot` is the ad slot."""

_UPPER_LIMITS = {
    "market_price": MAX_CPM,
    "pctr": 1,
    "value": MAX_CPM,
    "floor_price": MAX_CPM,
    "click": 10**6,
    "hour": 10**5,
}
"""The numeric columns, each with the highest value that it may hold."""
_SPELLINGS = {name: (name,) for name in (*_UPPER_LIMITS, *CONTEXT, "time")} | {
    "pctr": ("pctr", "event_rate")
}
"""The headers that each column may have in a file."""
_ZERO_IF_EMPTY = ("floor_price", "click")
_ALL_OPTIONAL = (*_ZERO_IF_EMPTY, *CONTEXT)
_BATCH_ROWS = 20_000
_PLAIN_CHARACTERS = re.compile(r"[0-9.eE+-]*")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(\{mark}\d{{3}})+", re.ASCII) for mark in ".,"}
"""These match a whole number that has the mark as its thousands separator."""
_BOOLEANS = {"true": "1", "yes": "1", "false": "0", "no": "0"}

TextColumns = dict[str, list[str]]


@dataclass(frozen=True)
class AuctionLog:
    """A recorded log. Each column has one entry for each row, in the file's order."""

    numbers: dict[str, Array]
    context: TextColumns
    times: Array | None
    """Epoch seconds. If the log has only `hour`, they count from its first midnight."""

    def __len__(self) -> int:
        return len(self.numbers["market_price"])


def _read_csv(path: Path, names: Collection[str]) -> Iterator[tuple[TextColumns, list[int]]]:
    """Yield the named columns as text, a batch at a time, with each row's line number."""
    columns = {name: _SPELLINGS[name] for name in names}
    table = Table(path, columns, required=("market_price",), ignores_others=True)
    rows = iter(table)
    while batch := list(islice(rows, _BATCH_ROWS)):
        texts_by_column = {name: [row.get(name, "") for _, row in batch] for name in table.columns}
        yield texts_by_column, [line for line, _ in batch]


def _read_parquet(path: Path, names: Collection[str]) -> Iterator[tuple[TextColumns, list[int]]]:
    """Yield the named columns as text, a batch at a time, with each row's number."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    wanted, line = {spelling: name for name in names for spelling in _SPELLINGS[name]}, 1
    try:
        with pq.ParquetFile(path, pre_buffer=False) as file:
            found = [name for name in file.schema_arrow.names if column_name(name) in wanted]
            for batch in file.iter_batches(_BATCH_ROWS, columns=found):
                texts = (c.cast(pa.string()).fill_null("").to_pylist() for c in batch.columns)
                texts_by_column = dict(
                    zip((wanted[column_name(n)] for n in found), texts, strict=True)
                )
                yield texts_by_column, list(range(line, line := line + batch.num_rows))
    except (pa.ArrowException, OSError) as error:
        raise InputError(Diagnostic(str(path), 1, 1, f"invalid Parquet: {error}")) from None


def _read_numeric_csv(
    path: Path, names: Collection[str], *, is_gzip: bool
) -> dict[str, Array] | None:
    """Read a CSV file of valid, plain numbers with Arrow, which is many times faster.

    Return None if the file has anything else. The general reader then parses it, or finds the
    fault.
    """
    import pyarrow as pa
    from pyarrow import csv

    wanted = {spelling: name for name in names for spelling in _SPELLINGS[name]}
    options = csv.ConvertOptions(column_types=dict.fromkeys(_UPPER_LIMITS, pa.float64()))
    try:
        with pa.input_stream(path, "gzip" if is_gzip else None) as stream:
            reader = csv.open_csv(stream, csv.ReadOptions(use_threads=False), None, options)
            found = [name for name in reader.schema.names if column_name(name) in wanted]
            is_numeric = len(found) == len(_UPPER_LIMITS.keys() & found) and "market_price" in found
            if not is_numeric or {"pctr", "value"}.isdisjoint(found):
                return None
            batches = [
                [batch[n].to_numpy(zero_copy_only=False).copy() for n in found] for batch in reader
            ]
    except (pa.ArrowException, OSError, UnicodeError):
        return None
    numbers = dict(zip(found, map(np.concatenate, zip(*batches, strict=True)), strict=False))
    is_valid = numbers and all(_is_in_range(column, name) for name, column in numbers.items())
    return numbers if is_valid else None


def _is_in_range(numbers: Array, name: str) -> bool:
    """Return whether the column has values, all between 0 and its upper limit."""
    return len(numbers) > 0 and bool(0 <= numbers.min() <= numbers.max() <= _UPPER_LIMITS[name])


def _decimal_mark(path: Path) -> str:
    """Return the CSV file's decimal mark, "." or ",", or "" if no value shows which it is."""
    for texts_by_column, _ in _read_csv(path, _UPPER_LIMITS):
        for text in (text for texts in texts_by_column.values() for text in texts):
            marks = [mark for mark in ".," if mark in text]
            if len(marks) == 2:
                return max(marks, key=text.rindex)
            if marks and not _GROUPED[marks[0]].fullmatch(text):
                return marks[0]
    return ""


def _parse_number(text: str, name: str, decimal_mark: str) -> float:
    """Parse one value as a spreadsheet may have written it. Raises ValueError with the cause."""
    plain, scale = _BOOLEANS.get(text.lower(), text) if name == "click" else text, 1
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
    if not 0 <= (number := float(plain) / scale) <= _UPPER_LIMITS[name]:
        raise ValueError(
            f"expected a number from 0 to {_UPPER_LIMITS[name]:,}, found '{text[:40]}'"
        )
    return number


def _plain_numbers(texts: list[str], name: str, decimal_mark: str) -> Array | None:
    """Parse a column of valid, plain numbers in one call. Return None for any other column."""
    if (
        name not in _UPPER_LIMITS
        or decimal_mark == ","
        or not _PLAIN_CHARACTERS.fullmatch("".join(texts))
    ):
        return None
    try:
        numbers = np.array(texts, float)
    except ValueError:
        return None
    return numbers if _is_in_range(numbers, name) else None


def _parse_each(
    path: Path, name: str, texts: list[str], lines: list[int], read: Callable[[str], float]
) -> tuple[Array, list[Diagnostic]]:
    """Parse a column with `read`, once for each distinct text.

    Return its numbers and its faults.
    """
    numbers, causes = {"": 0.0} if name in _ZERO_IF_EMPTY else {}, {}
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
    faults = [Diagnostic(str(path), line, 1, causes[text]) for line, text in faulty[:MAX_FAULTS]]
    return np.array([numbers[text] for text in texts]), faults


def _spread_over_hours(hours: Array) -> Array:
    """Return a time in seconds for each row, spreading each hour's rows evenly over that hour."""
    order = np.argsort(hours, kind="stable")
    _, first, inverse, counts = np.unique(
        hours[order], return_index=True, return_inverse=True, return_counts=True
    )
    times = np.empty(len(hours))
    times[order] = 3600 * (
        hours[order] + (np.arange(len(hours)) - first[inverse]) / counts[inverse]
    )
    return times


def _parse_column(
    path: Path, name: str, texts: list[str], lines: list[int], decimal_mark: str
) -> tuple[Array, list[Diagnostic]]:
    """Return a column's numbers, and a diagnostic for each value that is not valid."""
    if (numbers := _plain_numbers(texts, name, decimal_mark)) is not None:
        return numbers, []
    read = partial(_parse_number, name=name, decimal_mark=decimal_mark)
    return _parse_each(path, name, texts, lines, epoch_seconds if name == "time" else read)


def read_log(
    path: Path, *, with_times: bool, others: Collection[str] = _ALL_OPTIONAL
) -> AuctionLog:
    """Read a log. Raises InputError with the faulty rows.

    `others` names the optional columns to read. With `with_times`, the log must have `time` or
    `hour`.
    """
    try:
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise unreadable(path, error) from None
    needed = [("market_price",), ("pctr", "value"), *([("time", "hour")] if with_times else [])]
    names = [*(name for choices in needed for name in choices), *others]
    is_parquet, is_gzip = start == b"PAR1", start[:2] == b"\x1f\x8b"
    if not (is_parquet or with_times) and (
        numeric := _read_numeric_csv(path, names, is_gzip=is_gzip)
    ):
        return AuctionLog(numeric, {}, None)
    decimal_mark = "." if is_parquet else _decimal_mark(path)
    parts: dict[str, list[Array]] = defaultdict(list)
    context: TextColumns = defaultdict(list)
    faults: list[Diagnostic] = []
    for texts_by_column, lines in (_read_parquet if is_parquet else _read_csv)(path, names):
        if missing := [" or ".join(n) for n in needed if texts_by_column.keys().isdisjoint(n)]:
            raise InputError(Diagnostic(str(path), 1, 1, f"the log needs the column {missing[0]}"))
        for name, texts in texts_by_column.items():
            if name in CONTEXT:
                context[name] += texts
            elif name != "hour" or "time" not in texts_by_column:
                column, found = _parse_column(path, name, texts, lines, decimal_mark)
                parts[name].append(column)
                faults += found
        if len(faults) >= MAX_FAULTS:
            break
    if faults or not parts:
        no_rows = Diagnostic(str(path), 1, 1, "the log has no rows")
        raise InputError(*sorted(faults or [no_rows])[:MAX_FAULTS])
    numbers = {name: np.concatenate(parts.pop(name)) for name in list(parts)}
    times = (
        _spread_over_hours(numbers.pop("hour")) if "hour" in numbers else numbers.pop("time", None)
    )
    return AuctionLog(numbers, dict(context), times)
