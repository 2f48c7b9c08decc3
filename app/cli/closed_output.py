"""Lets a command end quietly when the reader of its output has gone, as in `bidder ... | head`."""

import os
import select
import sys


def is_closed_output(error: BaseException) -> bool:
    """Return whether the error came from standard output, and not from some other pipe."""
    if not isinstance(error, BrokenPipeError):
        return False
    poll = select.poll()
    poll.register(sys.stdout, select.POLLERR | select.POLLHUP)
    return bool(poll.poll(0))


def flush_output() -> None:
    """Flush standard output, or discard it if its reader has gone.

    Otherwise Python would flush it while exiting, and print the failure.
    """
    try:
        if sys.stdout:
            sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
