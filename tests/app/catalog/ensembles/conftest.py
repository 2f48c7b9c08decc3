import pytest
from threadpoolctl import threadpool_limits

from bidder_core.models.ensembles import rows


@pytest.fixture(autouse=True)
def _one_thread():
    with threadpool_limits(1, "openmp"):
        yield


@pytest.fixture
def both_ways(monkeypatch):
    """Call a function as ensembles are usually evaluated, and then with every one walked."""

    def run(function):
        function()
        with monkeypatch.context() as patch:
            patch.setattr(rows, "MOST_MASK_BYTES", 0)
            function()

    return run
