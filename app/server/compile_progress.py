"""Shows which kernel is being compiled, during the first start and `bidder warm`."""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from app.common.program_log import is_text_on_terminal
from bidder_core.jit.cache import KERNELS, CacheEvent, observed_by

log = logging.getLogger(__name__)

_NOT_FOR_SERVING = ("bidder_core.forecast.", "bidder_core.models.batch_score.")
"""The commands that need these kernels compile them."""


def serving_kernels() -> set[str]:
    """Return the names of the imported kernels that a server runs."""
    return {name for name in KERNELS if not name.startswith(_NOT_FOR_SERVING)}


@contextmanager
def compile_progress() -> Iterator[None]:
    """Log a line for each kernel that is compiled in the block. A terminal also gets a timer."""
    progress = _Progress()
    with progress.timer, observed_by(progress.observe):
        yield


class _Progress:
    def __init__(self) -> None:
        self.timer = ExitStack()
        self._numbers: dict[str, int] = {}
        self._started: dict[str, float] = {}
        self._has_warned = False

    def observe(self, event: CacheEvent, kernel: str) -> None:
        """Report one event of the kernels' cache."""
        number = self._numbers.setdefault(kernel, len(self._numbers) + 1)
        short_name = ".".join(kernel.split(".")[-2:])
        label = f"kernel {number} of {len(serving_kernels())}, {short_name}"
        if event is CacheEvent.DAMAGED:
            log.warning("the cached file of the kernel %s is damaged, and is not used", kernel)
        elif event is CacheEvent.COMPILING:
            if not self._started:
                log.info("compiling the kernels; later starts load them from disk")
            self._started[kernel] = time.monotonic()
            self._show_timer(f"compiling {label}")
        elif event is CacheEvent.COMPILED:
            self.timer.close()
            log.info("compiled %s, in %.1f s", label, time.monotonic() - self._started[kernel])
        elif event is CacheEvent.NOT_SAVED and not self._has_warned:
            self._has_warned = True
            log.warning(
                "the kernels cannot be saved, so the next start will compile them again;"
                " set NUMBA_CACHE_DIR to a folder that can be written and has room"
            )

    def _show_timer(self, text: str) -> None:
        """Show the text with a running clock until the timer is closed, if there is a terminal."""
        if is_text_on_terminal():
            from rich.console import Console
            from rich.progress import Progress, TimeElapsedColumn

            self.timer.close()
            columns = "{task.description}", TimeElapsedColumn()
            display = Progress(
                *columns, console=Console(stderr=True), transient=True, refresh_per_second=2
            )
            self.timer.enter_context(display).add_task(text, total=None)
