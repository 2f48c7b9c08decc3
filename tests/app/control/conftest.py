import pytest

from app.ledger.connect import open_ledger
from tests.support.rig import Clock


@pytest.fixture
def worker(rig, tmp_path):
    """`worker(catalog)` is one more worker on the same ledger file and clock."""
    clock = Clock()
    return lambda catalog, url=None: rig(catalog, ledger=open_ledger(url, tmp_path), clock=clock)
