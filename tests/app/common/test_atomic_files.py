import asyncio
import threading

import numpy as np
import pytest

from app.common.atomic_files import Pieces, load_arrays, save_arrays, saving_arrays
from app.common.thread_work import Rests, finish_in_thread

PADDED = np.dtype([("a", "u1"), ("b", "f8", (2,))], align=True)
RECORDS = np.array([(n % 251, (n, -n)) for n in range(30_000)], PADDED)
TABLE = np.arange(120_000).reshape(-1, 3)
VALUES = {
    "number": 7,
    "text": "",
    "texts": np.array(["line_item:1", "é"]),
    "no texts": np.array([], str),
    "records": RECORDS,
    "field": RECORDS["b"],
    "transposed": TABLE.T,
    "no rows": TABLE[:0],
    "no columns": TABLE[:, :0],
}


@pytest.mark.parametrize("name", VALUES)
def test_an_array_is_stored_as_numpy_stores_it(tmp_path, name):
    save_arrays(tmp_path / "ours.npz", 3, {name: VALUES[name]})
    np.savez(tmp_path / "numpy.npz", **{name: VALUES[name]}, format=3)
    ours, theirs = (load_arrays(tmp_path / file, 3)[name] for file in ("ours.npz", "numpy.npz"))
    assert ours.dtype == theirs.dtype
    assert np.array_equal(ours, theirs)


def test_pieces_are_stored_as_one_array_in_several_steps(tmp_path):
    pieces = Pieces([TABLE[:0], TABLE[:5].astype(np.int8), TABLE[5:]])
    assert len(list(saving_arrays(tmp_path / "a.npz", 1, {"table": pieces}))) > len(pieces)
    assert np.array_equal(load_arrays(tmp_path / "a.npz", 1)["table"], TABLE)


def test_a_cancelled_save_leaves_the_old_file_and_no_other(tmp_path):
    path, has_begun, is_cancelled = tmp_path / "a.npz", threading.Event(), threading.Event()
    save_arrays(path, 1, {"table": TABLE[:1]})

    def saving():
        steps = saving_arrays(path, 1, {"table": TABLE})
        next(steps)
        has_begun.set()
        is_cancelled.wait(10)
        yield from steps

    async def cancel():
        task = asyncio.create_task(finish_in_thread(saving(), Rests(0.001, 10)))
        await asyncio.to_thread(has_begun.wait, 10)
        task.cancel()
        await asyncio.wait([task])
        is_cancelled.set()

    asyncio.run(cancel())
    assert list(tmp_path.iterdir()) == [path]
    assert len(load_arrays(path, 1)["table"]) == 1
