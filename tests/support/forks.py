"""The `bidder` command in a real process that starts quickly.

Most of a start is imports and loading the kernels, so each process is a copy of one that has
done both. Use `BIDDER` to test a start itself, or a variable that Python or numba reads.
"""

import multiprocessing
import os
import signal
import subprocess
import sys
from contextlib import suppress

from app.cli import main

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.support.preloaded"])


def _run(arguments, stdout, stderr, env, before):
    os.setsid()
    for stream, path in ((sys.stdout, stdout), (sys.stderr, stderr)):
        with path.open("a") as file:
            os.dup2(file.fileno(), stream.fileno())
    os.environ.clear()
    os.environ.update(env)
    sys.argv = ["bidder", *arguments]
    if before:
        before()
    main()


class Fork:
    """Like `subprocess.Popen`, in a session of its own. Its output is added to the two files."""

    def __init__(self, arguments, stdout, stderr, env=os.environ, before=None):
        """The new process calls `before` first."""
        self.args = list(map(str, arguments))
        given = self.args, stdout, stderr, dict(env), before
        self._process = _CONTEXT.Process(target=_run, args=given)
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, seconds=None):
        self._process.join(seconds)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, seconds)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self._process.terminate()

    def kill(self):
        self._process.kill()

    def kill_all(self):
        """`kill -9`, with all that it has started."""
        if self.poll() is None:
            with suppress(ProcessLookupError):  # It has no session yet.
                os.killpg(self.pid, signal.SIGKILL)
            self.kill()
            self.wait()
