"""The process that makes one report for the API. It gives way to the bids."""

import sys

from app.common.cpu_yield import become_background_process, yielding_cpu


def main() -> int:
    become_background_process()
    with yielding_cpu():
        from app.analysis.report_job import write_report  # Importing is much of its work.

        return write_report()


if __name__ == "__main__":
    sys.exit(main())
