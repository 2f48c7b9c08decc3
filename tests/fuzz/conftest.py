import faulthandler
from collections import Counter
from random import Random

import pytest

SHORT_RUN_DIVISOR = 20
HANG_SECONDS = 600


class Run:
    def __init__(self, name, is_long):
        self.random, self.outcomes = Random(name), Counter()
        self._divisor = 1 if is_long else SHORT_RUN_DIVISOR

    def rounds(self, in_long_run):
        return range(in_long_run // self._divisor)


@pytest.fixture(scope="session")
def totals(is_long):
    counts = Counter()
    yield counts
    if is_long:
        print(f"\n{counts.total():,} mutations in all")


@pytest.fixture
def fuzz(request, is_long, totals):
    """Seeded by the test's name. A hang, even in compiled code, ends the run with a traceback."""
    run = Run(request.node.name, is_long)
    faulthandler.dump_traceback_later(HANG_SECONDS, exit=True, file=2)
    yield run
    faulthandler.cancel_dump_traceback_later()
    totals.update(run.outcomes)
    if is_long:
        counts = ", ".join(f"{name} {count:,}" for name, count in run.outcomes.most_common())
        print(f"\n{request.node.name}: {run.outcomes.total():,} ({counts})")
