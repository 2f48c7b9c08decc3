"""Reads a recorded auction log from CSV or Parquet."""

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
_OTHERS = (*_OPTIONAL, *CONTEXT)
_BATCH_ROWS = 20_000
_PLAIN = re.compile(r"[0-9.eE+-]*")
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


def _read_csv(path: Path, names: Collection[str]) -> Iterator[tuple[Cells, list[int]]]:
    columns = {name: _COLUMNS[name] for name in names}
    table = Table(path, columns, required=("market_price",), ignores_others=True)
    rows = iter(table)
    while batch := list(islice(rows, _BATCH_ROWS)):
        cells = {name: [row.get(name, "") for _, row in batch] for name in table.columns}
        yield cells, [line for line, _ in batch]


def _read_parquet(path: Path, names: Collection[str]) -> Iterator[tuple[Cells, list[int]]]:
    """A row's number stands in for its line."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    wanted, line = {spelling: name for name in names for spelling in _COLUMNS[name]}, 1
    try:
        with pq.ParquetFile(path, pre_buffer=False) as file:
            found = [name for name in file.schema_arrow.names if column_name(name) in wanted]
            for batch in file.iter_batches(_BATCH_ROWS, columns=found):
                texts = (c.cast(pa.string()).fill_null("").to_pylist() for c in batch.columns)
                cells = dict(zip((wanted[column_name(n)] for n in found), texts, strict=True))
                yield cells, list(range(line, line := line + batch.num_rows))
    except (pa.ArrowException, OSError) as error:
        raise InputError(Diagnostic(str(path), 1, 1, f"invalid Parquet: {error}")) from None


def _read_tidy_csv(path: Path, names: Collection[str], *, is_gzip: bool) -> dict[str, Array] | None:
    """The usual large file, read many times as fast. None if anything needs a closer look."""
    import pyarrow as pa
    from pyarrow import csv

    wanted = {spelling: name for name in names for spelling in _COLUMNS[name]}
    options = csv.ConvertOptions(column_types=dict.fromkeys(_NUMBERS, pa.float64()))
    try:
        with pa.input_stream(path, "gzip" if is_gzip else None) as stream:
            reader = csv.open_csv(stream, csv.ReadOptions(use_threads=False), None, options)
            found = [name for name in reader.schema.names if column_name(name) in wanted]
            is_tidy = len(found) == len(_NUMBERS.keys() & found) and "market_price" in found
            if not is_tidy or {"pctr", "value"}.isdisjoint(found):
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
    return len(numbers) > 0 and bool(0 <= numbers.min() <= numbers.max() <= _NUMBERS[name])


def _decimal_mark(path: Path) -> str:
    """The mark that some cell of a CSV file shows to be the decimal one. Nothing if none does."""
    for cells, _ in _read_csv(path, _NUMBERS):
        for text in (text for texts in cells.values() for text in texts):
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


def _plain_numbers(texts: list[str], name: str, decimal_mark: str) -> Array | None:
    """The usual column, read ten times as fast. None if any cell needs a closer look."""
    if name not in _NUMBERS or decimal_mark == "," or not _PLAIN.fullmatch("".join(texts)):
        return None
    try:
        numbers = np.array(texts, float)
    except ValueError:
        return None
    return numbers if _is_in_range(numbers, name) else None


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
    faults = [Diagnostic(str(path), line, 1, causes[text]) for line, text in faulty[:MAX_FAULTS]]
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


def _numbers_of(
    path: Path, name: str, texts: list[str], lines: list[int], decimal_mark: str
) -> tuple[Array, list[Diagnostic]]:
    if (numbers := _plain_numbers(texts, name, decimal_mark)) is not None:
        return numbers, []
    read = partial(_number, name=name, decimal_mark=decimal_mark)
    return _convert(path, name, texts, lines, epoch_seconds if name == "time" else read)


def read_log(path: Path, *, with_times: bool, others: Collection[str] = _OTHERS) -> AuctionLog:
    """`others` are the optional columns that are wanted. Raises InputError with the faulty rows."""
    try:
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise unreadable(path, error) from None
    needed = [("market_price",), ("pctr", "value"), *([("time", "hour")] if with_times else [])]
    names = [*(name for choices in needed for name in choices), *others]
    is_parquet, is_gzip = start == b"PAR1", start[:2] == b"\x1f\x8b"
    if not (is_parquet or with_times) and (tidy := _read_tidy_csv(path, names, is_gzip=is_gzip)):
        return AuctionLog(tidy, {}, None)
    decimal_mark = "." if is_parquet else _decimal_mark(path)
    parts: dict[str, list[Array]] = defaultdict(list)
    context: Cells = defaultdict(list)
    faults: list[Diagnostic] = []
    for cells, lines in (_read_parquet if is_parquet else _read_csv)(path, names):
        if missing := [" or ".join(n) for n in needed if cells.keys().isdisjoint(n)]:
            raise InputError(Diagnostic(str(path), 1, 1, f"the log needs the column {missing[0]}"))
        for name, texts in cells.items():
            if name in CONTEXT:
                context[name] += texts
            elif name != "hour" or "time" not in cells:
                column, found = _numbers_of(path, name, texts, lines, decimal_mark)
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
