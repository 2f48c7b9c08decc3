"""Does the duties of process 1, for a container that starts `bidder` without an init process.

The kernel drops the signals that process 1 has no handler for, and hands it every orphan to reap.
So process 1 only forwards signals and reaps, and the command runs in its child.
"""

import os
import signal
from typing import NoReturn

_FORWARDED = {signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGQUIT}
_AWAITED = _FORWARDED | {signal.SIGCHLD}
_SENT_BY_TERMINAL = 0x80
"""Linux's SI_KERNEL. The terminal signals the child as well, so it must not get a second one."""


def fork_if_process_one() -> None:
    """Return in the process that is to run the command."""
    if os.getpid() != 1:
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, _AWAITED)
    if child := os.fork():
        _watch(child)
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _watch(child: int) -> NoReturn:
    """Forward signals and reap until the child ends, and then end with its status."""
    while True:
        received = signal.sigwaitinfo(_AWAITED)
        if received.si_signo in _FORWARDED and received.si_code != _SENT_BY_TERMINAL:
            os.kill(child, received.si_signo)
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            pid, status = ended
            if pid == child:
                code = os.waitstatus_to_exitcode(status)
                os._exit(code if code >= 0 else 128 - code)
