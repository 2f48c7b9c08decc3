"""Gives each pacer the multiplier to start from and its plant gain, from the stored forecasts."""

import numpy as np

from app.control.loop import Control
from app.engine.serving.catalog import ServingCatalog
from app.forecasting import store
from app.ledger.records import LINE_ITEM, Account
from bidder_core.forecast.volume import TimeOfDay
from bidder_core.jit.decorators import Array
from bidder_core.units import MICROS, NANOS


def _wanted_speeds(pacers: Array, guides: Array, now: float) -> Array:
    """In money and impressions a second, as if traffic were at its mean. NaN if it is not paced."""
    traffic = TimeOfDay(*guides["time_of_day"].T).at(now)
    slot_seconds = np.maximum(pacers["slot_end"] - pacers["slot_start"], 1e-3)
    period_seconds = np.maximum(pacers["period_end"] - pacers["period_start"], 1e-3)
    in_slot = pacers["slot_budget"] / (slot_seconds * traffic)[:, None]
    speeds = np.where(in_slot > 0, in_slot, pacers["budget"] / period_seconds[:, None])
    return np.asarray(np.where(pacers["budget"] > 0, speeds, np.nan) / (NANOS, MICROS))


def _solve(guides: Array, speeds: Array) -> tuple[Array, Array]:
    """The multiplier that meets the tighter of the two speeds, and the elasticity there."""
    excess = np.fmax.reduce(guides["log_speeds"] - np.log(speeds)[:, :, None], axis=1)
    rows, last = np.arange(len(guides)), store.GUIDE_POINTS - 1
    below = np.clip((excess < 0).sum(axis=1) - 1, 0, last - 1)
    rises = np.maximum(excess[rows, below + 1] - excess[rows, below], 1e-6)
    positions = np.clip(below - excess[rows, below] / rises, 0, last)
    lowest, highest = guides["log_controls"].T
    spacing = (highest - lowest) / last
    return np.exp(lowest + spacing * positions), guides["lasting_gain"] * rises / spacing


class WarmStart:
    def __init__(self, control: Control) -> None:
        self._ledger, self._bidder = control.ledger, control.bidder
        self._version, self._stored = 0, np.zeros(0, store.PACING_HINT)
        self._catalog: ServingCatalog | None = None
        self._guides, self._rows = self._stored, np.zeros(0, int)

    async def prime(self) -> None:
        """Raises LedgerError and StoredFormatError."""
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
        """A line item that has just been given a budget starts to steer at the next tick."""
        if self._catalog is not self._bidder.catalog:
            self._match()
            self._apply()

    def _match(self) -> None:
        if self._catalog is not self._bidder.catalog:
            self._catalog, known = self._bidder.catalog, self._bidder.state.rows
            accounts = (Account(LINE_ITEM, number) for number in self._stored["id"].tolist())
            rows = np.array([known.get(account, -1) for account in accounts], int)
            self._guides, self._rows = self._stored[rows >= 0], rows[rows >= 0]

    def _apply(self) -> None:
        pacers, now = self._bidder.state.pacers, self._bidder.clock()
        pacers["forecast_control"] = pacers["forecast_elasticity"] = 0
        speeds = _wanted_speeds(pacers[self._rows], self._guides, now)
        is_used = (speeds > 0).any(axis=1) & (now < self._guides["start"] + store.GUIDE_SECONDS)
        rows = self._rows[is_used]
        multipliers, elasticities = _solve(self._guides[is_used], speeds[is_used])
        pacers["forecast_control"][rows] = np.minimum(
            multipliers / pacers["max_multiplier"][rows], 1
        )
        pacers["forecast_elasticity"][rows] = elasticities
