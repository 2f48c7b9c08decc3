"""Eviction, and what survives a restart."""

import pytest

from app.common.atomic_files import StoredFormatError, load_arrays, save_arrays
from app.ledger.sqlite import SqliteLedger
from app.server.background import Housekeeping
from tests.bidder_core.frequency.helpers import seen_by
from tests.support.builders import valued_by

COUNTING = valued_by("value: compute(creative[100].lifetime_frequency, 1, 1, _, _)")
"""It bids one more than the user has seen."""


def counts(worker, *users):
    return [worker.bid(seen_by(user))["price"] - 1 for user in users]


def show(worker, *users):
    for user in users:
        worker.jump(1)
        worker.win(seen_by(user))


def test_the_entry_seen_longest_ago_is_evicted(rig):
    """An impression has three entries, so one bucket of eight holds two users whole."""
    worker = rig(COUNTING, frequency_entries=8)
    show(worker, "ann", "ann", "bob", "ann")
    assert counts(worker, "ann", "bob") == [3, 1]
    show(worker, "cy", "ann", "di")
    assert counts(worker, "ann", "bob", "di") == [4, 0, 1]
    show(worker, "bob")
    assert counts(worker, "bob") == [1]


def test_bids_evict_nothing(rig):
    document = valued_by("1")
    document["line_items"][0]["frequency_cap"] = {"day": 1}
    worker = rig(document, frequency_entries=8)
    show(worker, "ann")
    for n in range(500):
        worker.bid(seen_by(f"user-{n}"))
    assert worker.outcome(seen_by("ann")) == "frequency_cap"


@pytest.fixture
def restarted(rig, tmp_path):
    """A worker that has only the snapshot to go by: ann was seen first and di last, twice."""
    first = rig(COUNTING, ledger=SqliteLedger(tmp_path / "ledger.db"))
    show(first, "ann", "bob", "cy", "di", "di")
    first.run(Housekeeping(first.control, tmp_path, 7).save_snapshot())
    later = first.clock() + 1
    first.run(first.control.ledger.call(first.ledger.prune, later, later))

    def restart(**options):
        options = {"ledger": SqliteLedger(tmp_path / "ledger.db"), "clock": first.clock} | options
        worker = rig(COUNTING, **options)
        assert counts(worker, "di") == [0]
        Housekeeping(worker.control, tmp_path, 7).restore()
        worker.tick()
        return worker

    return restart


@pytest.mark.parametrize(("entries", "of_ann"), [(8, 0), (2**12, 1), (2**18, 1)])
def test_a_snapshot_fits_a_table_of_another_size(restarted, entries, of_ann):
    assert counts(restarted(frequency_entries=entries), "ann", "cy", "di") == [of_ann, 1, 2]


def test_damage_to_any_byte_of_a_snapshot_is_found_or_harmless(tmp_path):
    path = tmp_path / "history.npz"
    save_arrays(path, 1, {"keys": [1, 2, 3]})
    whole = path.read_bytes()
    for at in range(len(whole)):
        for flipped in (0x01, 0xFF):
            path.write_bytes(whole[:at] + bytes([whole[at] ^ flipped]) + whole[at + 1 :])
            try:
                arrays = load_arrays(path, 1)
            except StoredFormatError:
                continue
            assert arrays["keys"].tolist() == [1, 2, 3]


def test_counts_survive_every_kind_of_restart(serve):
    server = serve(COUNTING)
    snapshot = server.data_dir / "history.npz"

    def count_then_win():
        bid = server.bid(seen_by("ann"))
        assert server.notify(bid["burl"], 1).status_code == 204
        return bid["price"] - 1

    assert count_then_win() == 0
    server.kill()
    assert not snapshot.exists()
    server.start()
    assert count_then_win() == 1, "the journal alone"

    assert server.stop() == 0
    assert snapshot.exists()
    server.start()
    assert count_then_win() == 2, "the snapshot, with nothing counted twice"

    server.kill()
    server.start()
    assert count_then_win() == 3, "the snapshot and the journal after it"

    server.kill()
    snapshot.write_bytes(snapshot.read_bytes()[:500])
    server.start()
    assert count_then_win() == 4, "the journal again"
    assert "history.npz cannot be read" in server.log
