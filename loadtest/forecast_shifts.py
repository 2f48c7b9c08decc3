"""Backtests forecasts of iPinYou's logs from all past rows, and from those since the last shift."""

from pathlib import Path

import numpy as np

from app.forecasting.build import Question
from app.forecasting.from_auction_log import forecast_log
from app.simulation.auction_log import read_log
from bidder_core.jit.decorators import Array

_WIN_SHARES = 0.1, 0.3, 0.6
_CUTS = 12
_STEP_LOG, _STEP_ROW = "blocks_2997", 55_555


def _spend_ratios(columns: dict[str, Array], past: slice, future: slice) -> Array:
    """Return forecast over actual spend at each share of wins: from all rows, and since a shift."""
    known = {name: column[past] for name, column in columns.items()}
    prices = columns["market_price"]
    needed = prices / (1000 * np.maximum(columns["pctr"], 1e-15))
    controls = tuple(np.quantile(needed[past], _WIN_SHARES).tolist())
    actual = [(prices * (needed <= u))[future].mean() * len(prices[past]) / 1000 for u in controls]
    forecasts = (
        forecast_log("", known, 1, Question("joint", controls), since_shift=since_shift).forecast
        for since_shift in (False, True)
    )
    return np.asarray(np.array([[p.spend for p in f.curve] for f in forecasts]) / actual)


def backtest(folder: Path) -> None:
    """Forecast the third of a log that follows each of several cuts, from the third before it."""
    for path in sorted([*folder.glob("stream_*"), *folder.glob("blocks_*")], reverse=True):
        columns = dict(read_log(path, with_times=False, others=()).numbers)
        third = len(columns["pctr"]) // 3
        ratios = [
            _spend_ratios(columns, slice(cut - third, cut), slice(cut, cut + third))
            for cut in np.linspace(third, 2.5 * third, _CUTS).astype(int).tolist()
        ]
        errors = np.abs(np.log(ratios))
        print(
            f"{path.name}: mean log error {errors.mean(axis=(0, 2)).round(2)},"
            f" worst factor {np.exp(errors.max(axis=(0, 2))).round(1)}"
        )
        for later in (0, 500, 1000, 2000) if path.name.startswith(_STEP_LOG) else ():
            cut = _STEP_ROW + later
            found = _spend_ratios(columns, slice(cut), slice(cut, None)).round(2)
            print(f"  {later:,} rows after its step: all rows {found[0]}, since a shift {found[1]}")
