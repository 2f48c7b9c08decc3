"""With NUMBA_BOUNDSCHECK=1 the checks must reach the steps, which have no numba runtime."""

import os

import pytest

from tests.support.builders import catalog, request


@pytest.mark.skipif(os.environ.get("NUMBA_BOUNDSCHECK") != "1", reason="`make fuzz` runs it")
def test_a_step_that_reads_out_of_bounds_raises(rig):
    worker = rig(catalog())
    assert worker.outcome(request()) == "bid"
    tables = worker.bidder.catalog.compiled.tables
    tables.line_items["end_ad"] = len(tables.ads) + 1
    with pytest.raises(IndexError, match="out of bounds"):
        worker.answer(request())
