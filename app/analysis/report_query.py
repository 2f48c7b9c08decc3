"""What a worker asks of the process that makes one report for the API."""

from typing import Literal

import msgspec

from app.analysis.selection import Selection

MOST_SECONDS = 60
REFUSED = 3
"""The process's exit status when it has no report. Its standard error then has the cause."""

Form = Literal["json", "csv"]
Step = Literal["day", "hour"]


class ReportQuery(msgspec.Struct, frozen=True):
    data_dir: str
    by: list[str]
    selection: Selection
    limit: int
    form: Form
    series: Step | None
    """The step of a second grouping, by time alone, for a chart."""
    names: msgspec.Raw
    """The JSON of `report_formats.Names`, which the worker passes on unread."""
    asked_at: float
    """When the logs' writers were asked for their latest rows."""
