import os
import pty
import re
import subprocess
import sys
from contextlib import suppress

KERNELS = """
from bidder_core.jit.decorators import kernel

@kernel
def first():
    return 1

@kernel
def second():
    return 2
"""
START = """
from app.common.program_log import start_logging
from app.server.compile_progress import compile_progress
from bidder_core.jit.cache import KERNELS
from sample.kernels import first, second

KERNELS.remove("bidder_core.jit.decorators.box")
start_logging()
with compile_progress():
    first(), second()
"""
WARM = """
from app.cli.serve import warm
from app.server.compile_progress import serving_kernels
from bidder_core.jit.cache import observed_by

seen = set()
with observed_by(lambda event, kernel: seen.add(kernel)):
    warm()
print(sorted(seen ^ serving_kernels()))
"""


def test_each_kernel_gets_a_plain_line_and_a_terminal_gets_a_timer_too(tmp_path):
    (tmp_path / "sample").mkdir()
    (tmp_path / "sample" / "__init__.py").touch()
    (tmp_path / "sample" / "kernels.py").write_text(KERNELS)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "TERM": "xterm"}

    def start(errors):
        command = sys.executable, "-c", START
        return subprocess.run(command, cwd=tmp_path, env=environment, stderr=errors, check=True)

    lines = start(subprocess.PIPE).stderr.decode().splitlines()
    assert [re.sub(r"\d+\.\d s$", "N s", line.partition(" INFO ")[2]) for line in lines] == [
        "compiling the kernels; later starts load them from disk",
        "compiled kernel 1 of 2, kernels.first, in N s",
        "compiled kernel 2 of 2, kernels.second, in N s",
    ]

    next(tmp_path.rglob("*.second.*")).write_bytes(b"")
    screen, terminal = pty.openpty()
    start(terminal)
    os.close(terminal)
    shown = b""
    with os.fdopen(screen, "rb", buffering=0) as output, suppress(OSError):
        while part := output.read(4096):
            shown += part
    assert b"sample.kernels.second is damaged" in shown
    assert re.search(rb"compiling kernel 2 of 2, kernels.second .*0:00:0", shown)
    assert b"compiled kernel 2 of 2" in shown
    assert b"first" not in shown


def test_the_warm_up_reaches_every_kernel_that_it_counts():
    """One that it missed would be compiled while the server is bidding."""
    assert subprocess.check_output((sys.executable, "-c", WARM), text=True) == "[]\n"
