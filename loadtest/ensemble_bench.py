"""The CPU time to evaluate one tree ensemble for one row, beside LightGBM's own prediction.

python -m loadtest.ensemble_bench [TREESxLEAVES]... [--requests]

Every row differs from the one before. Both sides start from numbers, with the categories coded.
"""

import argparse
import ctypes
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from lightgbm import libpath

from app.catalog.ensembles.sources import convert
from app.catalog.vocabulary import Vocabulary
from bidder_core.jit.decorators import Array
from bidder_core.models.batch_score import score_rows
from bidder_core.models.kinds import lower
from bidder_core.models.merge_tables import merge_models
from loadtest import ensembles
from loadtest.stages import Engine, bodies_of
from loadtest.tables import print_heading, print_row
from loadtest.workloads import WORKLOADS, write_catalog
from rtb_bidder._columns import Columns
from rtb_bidder._scoring import parse_object

_ROWS, _ROUNDS = 2000, 5
_WARM_TURNS, _TURNS, _REQUESTS_A_TURN = 4, 20, 1000
_CATALOGS = ("reference", "trees", "own-trees")
_NORMAL_PREDICTION, _FLOAT64 = 0, 1
_HEADINGS = ("bidder", "predict", "C, one row", "C, in bulk", "method", "MB", "difference")


def _microseconds(run: Callable[[], object]) -> float:
    """Return the median CPU time for each row, after one round to warm up."""
    times = []
    for _ in range(_ROUNDS + 1):
        started = time.thread_time()
        run()
        times.append(time.thread_time() - started)
    return 1e6 * float(np.median(times[1:])) / _ROWS


def _fast_single_rows(booster: Any, matrix: Array) -> Callable[[], object]:
    """Return a function that predicts each row by LightGBM's fastest call for one row."""
    config, length, output = ctypes.c_void_p(), ctypes.c_int64(), ctypes.c_double()
    settings = _NORMAL_PREDICTION, 0, -1, _FLOAT64, matrix.shape[1], b"num_threads=1"
    if libpath._LIB.LGBM_BoosterPredictForMatSingleRowFastInit(
        booster._handle, *settings, ctypes.byref(config)
    ):
        raise RuntimeError("LightGBM refused the settings")
    rows = [ctypes.c_void_p(row.ctypes.data) for row in matrix]
    results = ctypes.byref(length), ctypes.byref(output)
    predict = libpath._LIB.LGBM_BoosterPredictForMatSingleRowFast
    return lambda: [predict(config, row, *results) for row in rows]


def _compare(frame: Any, trees: int, leaves: int) -> list[str]:
    """Train a model of this size, and return its row of the table."""
    booster, vocabulary, frame = ensembles.train(frame, trees, leaves), Vocabulary(), frame[:_ROWS]
    kind, model = parse_object(convert(booster.model_to_string()), vocabulary)
    merged, columns = merge_models({1: lower(kind, model)}), Columns(frame, vocabulary)
    values, outputs = np.full((_ROWS, len(merged.feature_index)), np.nan), np.zeros(_ROWS)
    for ref in model.refs:
        values[:, merged.feature_index[ref]] = columns.reader(ref)(slice(None))
    coded = frame.apply(lambda c: c.cat.codes if c.dtype == "category" else c)
    matrix = np.ascontiguousarray(coded, np.float64)
    predict = partial(booster.predict, num_threads=1)
    runs = (
        partial(score_rows, merged.tables, 0, values, outputs),
        lambda: [predict(row[None]) for row in matrix],
        _fast_single_rows(booster, matrix),
        partial(predict, matrix),
    )
    times = [f"{_microseconds(run):.2f}" for run in runs]
    tables = merged.tables.ensembles
    method = "masks" if tables.ensembles["tree_bytes"][0] else "walk"
    megabytes = sum(array.nbytes for array in tables) / 1e6
    return [*times, method, f"{megabytes:.1f}", f"{abs(outputs - predict(matrix)).max():.0e}"]


def _print_rows(sizes: list[str]) -> None:
    """Print the time for one row, for a model of each size."""
    frame = ensembles.training_frame()
    print_heading("CPU us for one row")
    print_row("trees x leaves", _HEADINGS)
    for size in sizes:
        trees, leaves = map(int, size.split("x"))
        print_row(size, _compare(frame, trees, leaves))


def _print_requests() -> None:
    """Print the engine's time for a request. The catalogs take turns, so noise hits all alike."""
    bodies = bodies_of(WORKLOADS["reference"], (_WARM_TURNS + _TURNS) * _REQUESTS_A_TURN)
    with ExitStack() as stack:
        path = Path(stack.enter_context(TemporaryDirectory()), "catalog.json")
        engines = [stack.enter_context(closing(Engine(write_catalog(n, path)))) for n in _CATALOGS]
        turns = [
            [engine.cpu_us(bodies[at : at + _REQUESTS_A_TURN]) for engine in engines]
            for at in range(0, len(bodies), _REQUESTS_A_TURN)
        ]
    times = np.array(turns[_WARM_TURNS:]).T
    print_heading("CPU us for a request, and its ratio to the reference's")
    for name, own in zip(_CATALOGS, times, strict=True):
        print_row(name, (f"{np.median(own):.1f}", f"{np.median(own / times[0]):.2f}"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", metavar="TREESxLEAVES")
    parser.add_argument("--requests", action="store_true", help="time whole requests instead")
    options = parser.parse_args()
    if options.requests:
        _print_requests()
    else:
        _print_rows(options.sizes or ["100x31", "500x63", "100x255", "100x1000"])


if __name__ == "__main__":
    main()
