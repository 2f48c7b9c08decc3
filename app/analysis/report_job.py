"""Makes one report for the API, within limits on time, memory, disk and cores."""

import sys
import threading
from pathlib import Path

import msgspec

from app.analysis.delivery import Delivery
from app.analysis.queries import reading_logs
from app.analysis.report_formats import Report
from app.analysis.report_query import MOST_SECONDS, REFUSED, ReportQuery
from app.common.atomic_files import StoredFormatError
from app.logs.freshness import wait_for_latest_rows

_MOST_SPILL = "4GB"
_TOO_SLOW = f"the report takes over {MOST_SECONDS} s; choose fewer days, or run `bidder report`"


def write_report() -> int:
    """Answer the ReportQuery on standard input to standard output. Return the exit status."""
    query = msgspec.json.decode(sys.stdin.buffer.read(), type=ReportQuery)
    names = msgspec.json.decode(query.names, type=dict[str, dict[int, str]])
    wait_for_latest_rows(data_dir := Path(query.data_dir), query.asked_at)
    try:
        with reading_logs(data_dir) as logs:
            logs.execute(f"SET threads = 1; SET max_temp_directory_size = '{_MOST_SPILL}'")
            timer = threading.Timer(MOST_SECONDS, logs.interrupt)
            timer.daemon = True
            timer.start()
            series = None
            if query.series and query.form == "json":
                series = [*Delivery(logs, [query.series], query.selection).rows()]
            report = Report(Delivery(logs, query.by, query.selection), names, query.limit)
            if query.form == "json":
                report.write_json(sys.stdout.buffer, series)
            else:
                report.write_csv(sys.stdout.buffer)
    except StoredFormatError as error:
        print(error, file=sys.stderr)
        return REFUSED
    except TimeoutError:
        print(_TOO_SLOW, file=sys.stderr)
        return REFUSED
    return 0
