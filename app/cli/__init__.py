"""The `bidder` command. Each command imports what it needs when it runs, so `--help` is quick."""

import os

from app.cli.init_process import fork_if_process_one


def main() -> None:
    """Run the command that the arguments name."""
    fork_if_process_one()
    # The arrays here are small, and a pool of BLAS threads in each worker would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from app.cli.closed_output import flush_output
    from app.cli.commands import cli

    try:
        cli()
    finally:
        flush_output()
