"""Gives each pacer the multiplier to start from and its plant gain, from the stored forecasts."""

import numpy as np

from app.control.loop import Control
from app.engine.serving.catalog import ServingCatalog
from app.forecasting import store
from app.ledger.records import LINE_ITEM, Account
from bidder_core.forecast.volume import TimeOfDay
from bidder_core.jit.decorators import Array
from bidder_core.units import MICROS, NANOS


def _wanted_speeds(pacers: Array, hints: Array, now: float) -> Array:
    """Return the money and impressions a second that each plan needs at mean traffic.

    A unit that is not paced gets NaN.
    """
    traffic = TimeOfDay(*hints["time_of_day"].T).at(now)
    interval_seconds = np.maximum(pacers["interval_end"] - pacers["interval_start"], 1e-3)
    period_seconds = np.maximum(pacers["period_end"] - pacers["period_start"], 1e-3)
    in_interval = pacers["interval_budget"] / (interval_seconds * traffic)[:, None]
    speeds = np.where(in_interval > 0, in_interval, pacers["budget"] / period_seconds[:, None])
    return np.asarray(np.where(pacers["budget"] > 0, speeds, np.nan) / (NANOS, MICROS))


def _solve(hints: Array, speeds: Array) -> tuple[Array, Array]:
    """Return the multiplier that meets the tighter of the two speeds, and the elasticity there."""
    excess = np.fmax.reduce(hints["log_speeds"] - np.log(speeds)[:, :, None], axis=1)
    rows, last = np.arange(len(hints)), store.HINT_POINTS - 1
    below = np.clip((excess < 0).sum(axis=1) - 1, 0, last - 1)
    rises = np.maximum(excess[rows, below + 1] - excess[rows, below], 1e-6)
    positions = np.clip(below - excess[rows, below] / rises, 0, last)
    lowest, highest = hints["log_controls"].T
    spacing = (highest - lowest) / last
    return np.exp(lowest + spacing * positions), hints["lasting_gain"] * rises / spacing


class WarmStart:
    """Keeps a worker's pacers supplied with the stored forecasts' pacing hints."""

    def __init__(self, control: Control) -> None:
        self._ledger, self._bidder, self._pacers = control.ledger, control.bidder, control.pacers
        self._version, self._stored = 0, np.zeros(0, store.PACING_HINT)
        self._catalog: ServingCatalog | None = None
        self._hints, self._rows = self._stored, np.zeros(0, int)

    async def read_forecasts(self) -> None:
        """Read the hints and apply them. Raises LedgerError and StoredFormatError."""
        version, text = await self._ledger.call(self._ledger.backend.read, store.PACING_HINTS)
        if version != self._version:
            self._version, self._stored, self._catalog = (
                version,
                store.decode_pacing_hints(text),
                None,
            )
        self._match()
        self._apply()

    def follow_catalog(self) -> None:
        """Apply the hints to a new catalog at once, as a new budget is paced from the next tick."""
        if self._catalog is not self._bidder.catalog:
            self._match()
            self._apply()

    def _match(self) -> None:
        """Find the pacer of each hint, if the catalog or the hints have changed."""
        if self._catalog is not self._bidder.catalog:
            self._catalog, known = self._bidder.catalog, self._bidder.state.rows
            accounts = (Account(LINE_ITEM, number) for number in self._stored["id"].tolist())
            rows = np.array([known.get(account, -1) for account in accounts], int)
            self._hints, self._rows = self._stored[rows >= 0], rows[rows >= 0]

    def _apply(self) -> None:
        """Set each pacer's forecast control and elasticity, or 0 if it has no recent hint."""
        pacers, now = self._bidder.state.pacers, self._bidder.clock()
        speeds = _wanted_speeds(pacers[self._rows], self._hints, now)
        is_used = (speeds > 0).any(axis=1) & (now < self._hints["start"] + store.HINT_SECONDS)
        multipliers, elasticities = _solve(self._hints[is_used], speeds[is_used])
        self._pacers.use_forecasts(self._rows[is_used], multipliers, elasticities)
