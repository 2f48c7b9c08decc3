"""The process that makes one report for the API. It gives way to the bids."""

import sys
import threading

from app.common.cpu_yield import become_background_process, stop_yielding, yielding_cpu

_YIELDING_SECONDS = 2.0
"""On a core that is always busy, a process that went on yielding would never finish."""


def main() -> int:
    become_background_process()
    timer = threading.Timer(_YIELDING_SECONDS, stop_yielding)
    timer.daemon = True
    with yielding_cpu():
        timer.start()
        from app.analysis.report_job import write_report  # Importing is much of its work.

        return write_report()


if __name__ == "__main__":
    sys.exit(main())
