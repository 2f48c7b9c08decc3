"""Scores the built-in click prediction on iPinYou's logs, against logistic regression.

The logs have every click of three campaigns, and a sample of their impressions.
"""

import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import OneHotEncoder

from bidder_core.jit.decorators import Array
from bidder_core.learning.examples import Examples, Signal, examples_of, merged
from bidder_core.learning.fitting import Fit, fit_examples
from bidder_core.learning.impression_features import (
    CLICKS,
    FAMILY_STARTS,
    IMPRESSION_FEATURES,
    PREDICTION_COUNT,
    SHARED,
    own_cell,
)
from bidder_core.sliced_work import finish
from bidder_core.units import DAY_SECONDS

_CAMPAIGNS = 1458, 3358, 3386
_IMPRESSIONS_FOR_A_ROW = 291
_PRIOR = 0.001
_BATCH_EVENTS = 50_000
_PENALTIES = 0.1, 0.3, 1.0, 3.0
_COLUMNS = {
    "place": ("site",),
    "placement": ("slot",),
    "position": ("visibility",),
    "size": ("width", "height"),
    "device_type": ("format",),
    "country": ("region",),
    "exchange": ("exchange",),
}
"""The columns of the logs that stand in for each of the learner's features, besides the hour."""


class _Split(NamedTuple):
    days: int
    """The days that are learned from. The rest of the week is predicted."""
    campaigns: tuple[int, ...] = _CAMPAIGNS


def _rows(examples: Examples, rows: Array) -> Examples:
    return Examples(*(column[rows] for column in examples))


def _read(folder: Path) -> Examples:
    """Return the clicks and the sampled impressions in order of time."""
    names = ["time", "campaign", *(name for names in _COLUMNS.values() for name in names)]
    options = pyarrow.csv.ConvertOptions(
        include_columns=names, column_types=dict.fromkeys(names[2:], pa.string())
    )
    shown, clicked = (
        pyarrow.csv.read_csv(folder / f"{name}.csv.gz", convert_options=options)
        for name in ("impressions_sample", "clicks")
    )
    table = pa.concat_tables([shown, clicked])
    is_click, campaigns = np.arange(len(table)) >= len(shown), table["campaign"].to_numpy()
    seconds = table["time"].to_numpy().astype("datetime64[ms]").astype(float) / 1000
    features = np.zeros(len(table), IMPRESSION_FEATURES)
    features["tracked"], features["hour"] = 1 << CLICKS, seconds // 3600 % 24
    for feature, columns in _COLUMNS.items():
        texts = [*map(str, zip(*(table[column].to_pylist() for column in columns), strict=True))]
        features[feature] = np.unique(texts, return_inverse=True)[1]
    examples = Examples(
        np.where(is_click, Signal.CLICK, Signal.IMPRESSION).astype(np.int8),
        *(campaigns, campaigns, campaigns, seconds),
        np.zeros(len(table), np.float32),
        np.where(is_click, 1.0, _IMPRESSIONS_FOR_A_ROW),
        features.view(f"S{IMPRESSION_FEATURES.itemsize}"),
    )
    order = np.argsort(seconds, kind="stable")
    return _rows(examples, order[np.isin(campaigns[order], _CAMPAIGNS)])


def _kept_at_real_volume(examples: Examples) -> Examples:
    """Return what the learner keeps, when each impression comes as an event of its own."""
    rows = np.repeat(np.arange(examples.size), examples.weight.astype(int))
    kept = examples_of([])
    for start in range(0, len(rows), _BATCH_EVENTS):
        batch = _rows(examples, rows[start : start + _BATCH_EVENTS])
        batch = batch._replace(weight=np.ones(batch.size))
        kept = finish(merged([kept, batch], batch.bid_at.max()))
    return kept


def _predicted(fit: Fit, examples: Examples) -> Array:
    """Return each example's click rate, as a bid would read it from the fit."""
    levels = dict(zip(fit.line_item_ids.tolist(), fit.levels[:, CLICKS], strict=True))
    rates = _PRIOR * np.array([levels[number] for number in examples.line_item_id.tolist()])
    owners = examples.advertiser_id.astype(np.uint64)
    own = examples.creative_id, examples.feature("place"), examples.feature("device_type")
    cells = [*map(examples.feature, SHARED), *(own_cell(owners, v.astype(np.uint64)) for v in own)]
    for start, numbers in zip(FAMILY_STARTS, cells, strict=False):
        rates *= 1 + fit.lifts[start + numbers.astype(int), CLICKS]
    return np.asarray(rates)


def _best_regression(past: Examples, future: Examples) -> float:
    """Return the AUC of logistic regression, at the penalty that does best on the future."""
    columns = [
        np.column_stack([part.line_item_id, *map(part.feature, SHARED)]) for part in (past, future)
    ]
    encoder = OneHotEncoder(handle_unknown="ignore").fit(columns[0])
    learned, tested = map(encoder.transform, columns)
    models = (
        LogisticRegression(C=penalty, solver="liblinear").fit(learned, past.signal)
        for penalty in _PENALTIES
    )
    return max(float(roc_auc_score(future.signal, m.decision_function(tested))) for m in models)


def _calibration(rates: Array, future: Examples) -> list[float]:
    """Return predicted over actual clicks: in all, and in each third of the predicted clicks."""
    order = np.argsort(rates)
    clicks = (future.signal == Signal.CLICK)[order]
    expected = (rates * future.weight)[order] * ~clicks
    thirds = np.minimum(3 * expected.cumsum() // expected.sum(), 2).astype(int)
    parts = np.bincount(thirds, expected) / np.bincount(thirds, clicks)
    return [expected.sum() / clicks.sum(), *parts]


def score(folder: Path) -> None:
    """Print a row for each way to split the week."""
    examples = _read(folder)
    days = examples.bid_at // DAY_SECONDS - examples.bid_at[0] // DAY_SECONDS
    print("days | campaigns | clicks kept | AUC | regression | calibration, by thirds | fit")
    for split in (*map(_Split, range(1, 7)), *(_Split(5, (each,)) for each in _CAMPAIGNS)):
        is_chosen = np.isin(examples.line_item_id, split.campaigns)
        past, future = (
            _rows(examples, is_chosen & is_in) for is_in in (days < split.days, days >= split.days)
        )
        kept, seconds = _kept_at_real_volume(past), []
        for _ in range(3):
            started = time.thread_time()
            fit = finish(
                fit_examples(
                    kept,
                    lambda ids: np.full((len(ids), PREDICTION_COUNT), _PRIOR),
                    past.bid_at.max(),
                )
            )
            seconds.append(time.thread_time() - started)
        rates = _predicted(fit, future)
        print(
            f"{split.days} | {split.campaigns} | {kept.signal.sum()} of {past.signal.sum()}"
            f" | {roc_auc_score(future.signal, rates):.4f} | {_best_regression(past, future):.4f}"
            f" | {np.round(_calibration(rates, future), 2)}"
            f" | {1e9 * min(seconds) / kept.size:.0f} ns for each of {kept.size:,} examples"
        )
