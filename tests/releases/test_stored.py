"""What a release stored opens whole, and its requests get the answers that it gave."""

import os

import pytest

from tests.releases import readings
from tests.releases.node import Node, read_json
from tests.releases.storing import REOPENING

_ESTIMATES = {"learned": 0.02, "pacing": 0.1}
"""These move a little with each tick. Without what was stored, they are several times off."""
_CORRECTED = {"/report/total/viewable_cpm": 8.0, "/report/total/cost_per_completion": 0.008}
"""The first release divided all spend by one video's view. These are that video's own costs."""


def differences(then, now, tolerance=1e-12, at=""):
    """Yield each place where `now` lacks or changes something. It may have more keys."""
    then = _CORRECTED.get(at, then)
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            within = _ESTIMATES.get(key, tolerance) if not at else tolerance
            yield from differences(value, now.get(key, "(missing)"), within, f"{at}/{key}")
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for n, pair in enumerate(zip(then, now, strict=True)):
            yield from differences(*pair, tolerance, f"{at}/{n}")
    elif now != (pytest.approx(then, rel=tolerance) if isinstance(then, float) else then):
        yield f"{at}: the release had {then!r:.300}, and now it is {now!r:.300}"


@pytest.mark.parametrize("ledger", readings.LEDGERS)
def test_all_that_was_stored_is_read_and_notices_in_flight_book_the_same(release, ledger, tmp_path):
    if ledger == "valkey" and os.environ.get("TEST_REDIS_SERVER"):
        pytest.skip("the dump is in Valkey's own format")
    with readings.restored(tmp_path, release, ledger) as node:
        found = readings.read_stored(node, read_json(release / ledger / "calls.json"))
    assert list(differences(read_json(release / ledger / "readings.json"), found)) == []


def test_requests_get_the_same_prices_winners_and_reasons(release, tmp_path):
    found = readings.read_answers(Node(tmp_path / "node", release, REOPENING))
    assert list(differences(read_json(release / "answers.json"), found)) == []
