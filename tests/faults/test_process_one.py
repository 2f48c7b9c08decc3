"""The server as process 1 of a namespace of its own, as in a container without an init."""

import ctypes
import os
import signal

import psutil
import pytest

from tests.support.builders import catalog
from tests.support.forks import Fork
from tests.support.processes import eventually, free_port

CLONE_NEWUSER, CLONE_NEWPID = 0x10000000, 0x20000000

pytestmark = pytest.mark.needs("unshare --user --pid --fork true")


def become_process_one():
    """Go on in a child that is process 1. The caller's process passes on its exit status."""
    ids = {"uid_map": os.getuid(), "gid_map": os.getgid()}
    assert ctypes.CDLL(None).unshare(CLONE_NEWUSER | CLONE_NEWPID) == 0
    for name, text in {"setgroups": "deny", **{n: f"{i} {i} 1" for n, i in ids.items()}}.items():
        with open(f"/proc/self/{name}", "w") as file:  # noqa: PTH123
            file.write(text)
    if child := os.fork():
        os._exit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))


def process_one(process):
    (first,) = psutil.Process(process.pid).children()
    return first


def test_sigterm_stops_it_during_start_up(tmp_path):
    log, absent = tmp_path / "log", f"redis://127.0.0.1:{free_port()}"
    log.touch()
    arguments = "serve", "--port", 0, "--data-dir", tmp_path, "--ledger", absent
    process = Fork(arguments, log, log, before=become_process_one)
    try:
        eventually(lambda: "waiting for the ledger" in log.read_text(), 120)
        process_one(process).terminate()
        assert process.wait(20) == 128 + signal.SIGTERM
    finally:
        process.kill_all()


def test_it_reaps_what_a_dead_worker_leaves_and_stops_cleanly(serve):
    server = serve(catalog(), "--workers", 2, before=become_process_one)
    eventually(lambda: server.metric("worker_starts_total") == 2)
    first = process_one(server.process)
    orphan = next(p for p in first.children(recursive=True) if "app.logs" in p.cmdline())
    orphan.parent().kill()
    eventually(lambda: not psutil.pid_exists(orphan.pid))  # A zombie would still exist.
    first.terminate()
    assert server.process.wait(60) == 0
