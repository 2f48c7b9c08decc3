"""Reads a recorded auction log, for `bidder replay` and `bidder forecast`."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute

from app.common.cells import epoch_seconds, parse_number
from app.common.table_headers import places_of
from app.common.tables import Batch, Table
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
_OTHER_NAMES = {
    "market_price": (
        *("market_price_cpm", "price_to_beat", "min_to_win", "clearing_price", "winning_price"),
        *("win_price", "pay_price"),
    ),
    "pctr": ("predicted_ctr", "predicted_click_rate", "click_probability"),
    "floor_price": ("floor", "bid_floor"),
    "click": ("clicks", "clicked"),
    "time": ("timestamp", "date_time", "event_time"),
}
"""These headers count only where a column has none of its own."""
_ZERO_IF_EMPTY = ("floor_price", "click")
_ALL_OPTIONAL = (*_ZERO_IF_EMPTY, *CONTEXT)
_BATCH_ROWS = 20_000
_FEWEST_ROWS_SUMMED = 3
_SUM_TOLERANCE = 0.005
"""A total may differ from the sum by this share, since an export rounds its cells."""
_BOOLEANS = {"true": "1", "yes": "1", "false": "0", "no": "0"}

TextColumns = dict[str, list[str]]


@dataclass(frozen=True)
class AuctionLog:
    """A recorded log. Each column has one entry for each row, in the file's order."""

    numbers: dict[str, Array]
    context: TextColumns
    times: Array | None
    """Epoch seconds. If the log has only `hour`, they count from its first midnight."""
    warnings: list[Diagnostic] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.numbers["market_price"])


class _ParquetTable:
    """A Parquet file, with as much of `Table` as a log needs. A row's number is its line."""

    def __init__(self, path: Path, names: Collection[str]) -> None:
        self._path, self._names = path, names
        self.warnings: list[Diagnostic] = []
        self.percent_columns: list[str] = []

    def diagnostic(self, line: int, cause: str) -> Diagnostic:
        return Diagnostic(str(self._path), line, 1, cause)

    def decimal_mark(self, *names: str) -> str:
        return "."

    def date_order(self, name: str) -> str:
        return ""

    def batches(self) -> Iterator[Batch]:
        """Yield the named columns as text. Raises InputError."""
        import pyarrow.parquet as pq

        line = 1
        try:
            with pq.ParquetFile(self._path, pre_buffer=False) as file:
                headings = file.schema_arrow.names
                found = {
                    name: headings[places[0]]
                    for name in self._names
                    if (
                        places := places_of(headings, _SPELLINGS[name] + _OTHER_NAMES.get(name, ()))
                    )
                }
                for batch in file.iter_batches(_BATCH_ROWS, columns=list(found.values())):
                    columns = {
                        name: batch[heading].cast(pa.string()).fill_null("")
                        for name, heading in found.items()
                    }
                    yield Batch(range(line, line := line + batch.num_rows), columns)
        except (pa.ArrowException, OSError) as error:
            raise InputError(self.diagnostic(1, f"invalid Parquet: {error}")) from None


def _open(path: Path, names: Collection[str]) -> Table | _ParquetTable:
    """Open the named columns of a log. Raises InputError."""
    try:
        if path.is_file():
            with path.open("rb") as file:
                if file.read(4) == b"PAR1":
                    return _ParquetTable(path, names)
    except OSError as error:
        raise unreadable(path, error) from None
    columns = {name: _SPELLINGS[name] for name in names}
    return Table(path, columns, ("market_price",), other_names=_OTHER_NAMES, labels=CONTEXT)


def _is_in_range(numbers: Array, name: str) -> bool:
    """Return whether the column has values, all between 0 and its upper limit."""
    return len(numbers) > 0 and bool(0 <= numbers.min() <= numbers.max() <= _UPPER_LIMITS[name])


def _parse_number(text: str, name: str, decimal_mark: str) -> float:
    """Parse one value as a spreadsheet may have written it. Raises ValueError with the cause."""
    plain, scale = _BOOLEANS.get(text.lower(), text) if name == "click" else text, 1
    if plain.endswith("%") and name == "pctr":
        plain, scale = plain[:-1].strip(), 100
    elif _UPPER_LIMITS[name] == MAX_CPM:
        plain = plain.strip("$€£ \xa0") or plain
    if not 0 <= (number := parse_number(plain, decimal_mark) / scale) <= _UPPER_LIMITS[name]:
        raise ValueError(
            f"expected a number from 0 to {_UPPER_LIMITS[name]:,}, found '{text[:40]}'"
        )
    return number


def _plain_values(texts: Any, name: str, decimal_mark: str) -> Array | None:
    """Parse a column of valid, plain numbers or ISO times in one call, or else return None."""
    try:
        if name == "time":
            has_offset = re.search(r":\d\d(\.\d+)?[Z+-]", texts[0].as_py())
            instants = texts.cast(pa.timestamp("us", "UTC" if has_offset else None)).cast(
                pa.int64()
            )
            return np.asarray(instants.to_numpy() / 1e6)
        if decimal_mark == ",":
            if compute.any(compute.match_substring(texts, ".")).as_py():
                return None
            texts = compute.replace_substring(texts, ",", ".")
        numbers = np.array(texts.cast(pa.float64()))
    except pa.ArrowException:
        return None
    return numbers if _is_in_range(numbers, name) else None


def _parse_each(
    name: str, texts: list[str], lines: Sequence[int], read: Callable[[str], float]
) -> tuple[Array, list[tuple[int, str]]]:
    """Parse a column with `read`, once for each distinct text.

    Return its numbers, and the line and the cause of each fault.
    """
    numbers, causes = {"": 0.0} if name in _ZERO_IF_EMPTY else {}, {}
    for text in set(texts) - numbers.keys():
        try:
            numbers[text] = read(text)
        except ValueError as error:
            numbers[text], causes[text] = 0.0, f"{name}: {error}"
    rows = zip(lines, texts, strict=True) if causes else ()
    faults = [(line, causes[text]) for line, text in rows if text in causes]
    return np.array([numbers[text] for text in texts]), faults[:MAX_FAULTS]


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


def _trimmed(texts: Any) -> list[str]:
    """Return an Arrow array's texts without the spaces around them."""
    return list(compute.utf8_trim_whitespace(texts).to_pylist())


def _parse_column(
    table: Table | _ParquetTable, batch: Batch, name: str, decimal_mark: str
) -> tuple[Array, list[Diagnostic]]:
    """Return a column's numbers, and a diagnostic for each value that is not valid."""
    texts = batch.columns[name]
    if name == "pctr" and name in table.percent_columns:
        texts = compute.replace_substring_regex(texts, r"(\d)\s*$", r"\1%")
    if (numbers := _plain_values(texts, name, decimal_mark)) is not None:
        return numbers, []
    read = (
        partial(epoch_seconds, date_order=partial(table.date_order, name))
        if name == "time"
        else partial(_parse_number, name=name, decimal_mark=decimal_mark)
    )
    numbers, faults = _parse_each(name, _trimmed(texts), batch.lines, read)
    return numbers, [table.diagnostic(*fault) for fault in faults]


def _is_sum_of_the_rest(numbers: dict[str, Array], row: int) -> bool:
    """Return whether a row's price and its rate or value are the sums of all the other rows'."""
    columns = [numbers[name] for name in ("market_price", "pctr", "value") if name in numbers]
    is_sum = [
        column[row] > 0 and abs(column.sum() - 2 * column[row]) <= _SUM_TOLERANCE * column[row]
        for column in columns
    ]
    return len(columns[0]) > _FEWEST_ROWS_SUMMED and is_sum[0] and any(is_sum[1:])


def read_log(
    path: Path, *, with_times: bool, others: Collection[str] = _ALL_OPTIONAL
) -> AuctionLog:
    """Read a log. Raises InputError with the faulty rows.

    `others` names the optional columns to read. With `with_times`, the log must have `time` or
    `hour`.
    """
    needed = [("market_price",), ("pctr", "value"), *([("time", "hour")] if with_times else [])]
    table = _open(path, [*(name for choices in needed for name in choices), *others])
    decimal_mark = table.decimal_mark(*_UPPER_LIMITS)
    parts: dict[str, list[Array]] = defaultdict(list)
    context: TextColumns = defaultdict(list)
    faults: list[Diagnostic] = []
    end_lines: dict[int, int] = {}
    for batch in table.batches():
        if missing := [" or ".join(n) for n in needed if batch.columns.keys().isdisjoint(n)]:
            raise InputError(table.diagnostic(1, f"the log needs the column {missing[0]}"))
        end_lines = {0: end_lines.get(0, batch.lines[0]), -1: batch.lines[-1]}
        for name, texts in batch.columns.items():
            if name in CONTEXT:
                context[name] += _trimmed(texts)
            elif name != "hour" or "time" not in batch.columns:
                column, found = _parse_column(table, batch, name, decimal_mark)
                parts[name].append(column)
                faults += found
        if len(faults) >= MAX_FAULTS:
            break
    if faults or not parts:
        no_rows = table.diagnostic(1, "the log has no rows")
        raise InputError(*sorted(faults or [no_rows])[:MAX_FAULTS])
    numbers = {name: np.concatenate(parts.pop(name)) for name in list(parts)}
    for row, line in end_lines.items():
        if _is_sum_of_the_rest(numbers, row):
            cause = "this row is the sum of all the others, so it is a row of totals; remove it"
            raise InputError(table.diagnostic(line, cause))
    times = (
        _spread_over_hours(numbers.pop("hour")) if "hour" in numbers else numbers.pop("time", None)
    )
    return AuctionLog(numbers, dict(context), times, table.warnings)
