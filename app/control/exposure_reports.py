"""The stored forms of exposure: a worker's report, and the summary of all reports up to one."""

import base64
import io
import struct
from typing import Any, NamedTuple

import numpy as np

from app.engine.unreported import Unreported
from app.ledger.protocol import Ledger, refuse_newer_document
from bidder_core.budget.cohorts import COHORT, COHORTS, COUNT
from bidder_core.budget.exposure import ESTIMATE, PERIODS, ExposureTables, new_exposure_tables
from bidder_core.budget.report_entries import ENTRY, FORWARDED_OUTCOME, sum_bids
from bidder_core.budget.win_table import restore_wins
from bidder_core.decision.bid_outcomes import Outcome
from bidder_core.decision.records import HOLD
from bidder_core.jit.decorators import NONE, Array, fields

FORMAT = 2
"""Format 1 knew no insertion orders, and forwarded only losses."""
SUMMARY_DOCUMENT = "exposure"

_HEADER = struct.Struct("<II")
"""A report's format and its number of entries. The entries follow, and then the outcomes."""
_LOSS_1 = np.dtype([(name, FORWARDED_OUTCOME[name]) for name in fields(FORWARDED_OUTCOME)[:3]])
_ENTRY_1 = np.dtype([(name, ENTRY[name]) for name in fields(ENTRY)[:-2]])


class Report(NamedTuple):
    """What one or more reports say, as ENTRY and FORWARDED_OUTCOME records."""

    entries: Array
    forwarded: Array


def _converted(stored: Array, dtype: np.dtype[Any]) -> Array:
    """Return stored records with today's fields. Those of format 1 get no insertion order."""
    records = np.zeros(stored.shape, dtype)
    if "order_id" in fields(dtype):
        records["order_id"] = NONE
    for name in fields(stored.dtype):
        records[name] = stored[name]
    return records


def _converted_losses(stored: bytes) -> bytes:
    """Return the losses of format 1 as forwarded outcomes without prices."""
    outcomes = _converted(np.frombuffer(stored, _LOSS_1), FORWARDED_OUTCOME)
    outcomes["outcome"], outcomes["price_cpm"], outcomes["min_to_win_cpm"] = (
        Outcome.LOST,
        np.nan,
        np.nan,
    )
    return outcomes.tobytes()


def take_report(unreported: Unreported, ids: Array, days: Array, now: float) -> bytes:
    """Empty `unreported` into a report, which is empty if there is nothing to tell.

    `ids` and `days` are by account.
    """
    made, lost = np.frombuffer(unreported.bids, HOLD), np.frombuffer(unreported.lost, HOLD)
    notices, forwarded = unreported.notices, unreported.forwarded
    unreported.bids, unreported.lost = bytearray(), bytearray()
    unreported.notices, unreported.forwarded = bytearray(), bytearray()
    sums = np.zeros(len(made) + len(lost), ENTRY)
    if len(sums):
        sums = sums[: sum_bids(made, lost, ids, days, now, sums)]
        sums = sums[(sums["count"] != 0) | (sums["most_nanos"] != 0)]
    count = len(sums) + len(notices) // ENTRY.itemsize
    if not count and not forwarded:
        return b""
    return b"".join((_HEADER.pack(FORMAT, count), sums.tobytes(), notices, forwarded))


def read_reports(reports: list[bytes]) -> Report:
    """Return what these reports say, in their order. Raises LedgerError for a newer format."""
    entries, forwarded = bytearray(), bytearray()
    for report in reports:
        version, count = _HEADER.unpack_from(report)
        refuse_newer_document("reports of exposure are", version, FORMAT)
        end = _HEADER.size + count * (_ENTRY_1 if version == 1 else ENTRY).itemsize
        stored = report[_HEADER.size : end]
        if version == 1:
            stored = _converted(np.frombuffer(stored, _ENTRY_1), ENTRY).tobytes()
        entries += stored
        forwarded += _converted_losses(report[end:]) if version == 1 else report[end:]
    return Report(np.frombuffer(entries, ENTRY), np.frombuffer(forwarded, FORWARDED_OUTCOME))


class Summary(NamedTuple):
    """The parts of the tables that are in use, as they were after one report."""

    report_number: int
    arrays: dict[str, Array]


def _in_use(series: Array) -> Array:
    """Return, by series and place, whether there is a cohort."""
    return np.asarray(np.arange(COHORTS) < series["cohorts"][:, None])


def summarise(tables: ExposureTables, report_number: int) -> Summary:
    """Copy the tables, without the series that have nothing left to tell."""
    series = tables.series
    return Summary(
        report_number,
        {
            "supplies": tables.supplies.copy(),
            "curves": tables.curves.copy(),
            "series": series[(series["cohorts"] > 0) | (series["old_bids"][:, COUNT] >= 1)],
            "cohorts": tables.cohorts[_in_use(series)],
            "wins": tables.wins[tables.wins["key"] != 0],
        },
    )


def tables_of(summary: Summary) -> ExposureTables:
    """Return the tables that a summary was made from. Their estimates are still to be made."""
    arrays, series = summary.arrays, summary.arrays["series"]
    tables = new_exposure_tables()._replace(
        supplies=arrays["supplies"],
        curves=arrays["curves"],
        series=series,
        cohorts=np.zeros((len(series), COHORTS), COHORT),
        estimates=np.zeros((len(series), PERIODS), ESTIMATE),
    )
    tables.cohorts[_in_use(series)] = arrays["cohorts"]
    restore_wins(tables.wins, arrays["wins"])
    return tables


def encode_summary(summary: Summary) -> str:
    """Return the text of the ledger's document."""
    file = io.BytesIO()
    np.savez_compressed(file, allow_pickle=False, **summary.arrays)
    return f"{FORMAT} {summary.report_number} {base64.b64encode(file.getvalue()).decode()}"


def _split(text: str) -> tuple[int, str]:
    """Return a document's report number and its data. Raises LedgerError for a newer format."""
    version, _, rest = text.partition(" ")
    refuse_newer_document("summary of exposure is", int(version or FORMAT), FORMAT)
    number, _, data = rest.partition(" ")
    return int(number or 0), data


def decode_summary(text: str) -> Summary:
    """Return the summary in a document. Raises LedgerError for a newer format."""
    report_number, data = _split(text)
    with np.load(io.BytesIO(base64.b64decode(data))) as stored:
        arrays = dict(stored)
    # A file does not say that a record's fields are aligned, which is part of a kernel's types.
    types = {name: table.dtype for name, table in new_exposure_tables()._asdict().items()}
    return Summary(report_number, {name: _converted(a, types[name]) for name, a in arrays.items()})


def store_summary(ledger: Ledger, text: str) -> None:
    """Store a summary unless there is a later one, and delete the reports of the one before.

    Those since then stay, for the workers that have yet to read them. Raises LedgerError.
    """
    stored = ledger.read(SUMMARY_DOCUMENT)
    before, number = _split(stored.text)[0], _split(text)[0]
    if before < number and ledger.write(SUMMARY_DOCUMENT, text, stored.version):
        ledger.forget_reports(before)


def put_summary_back(ledger: Ledger, summary: Summary) -> None:
    """Store a summary in place of whichever one a loss of data has left. Raises LedgerError."""
    ledger.write(SUMMARY_DOCUMENT, encode_summary(summary), ledger.read(SUMMARY_DOCUMENT).version)
