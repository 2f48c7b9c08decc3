"""Keeps one worker's memory in step with the ledger: the order of a tick, and of a reload."""

import asyncio
import logging
import math
import time
from contextlib import suppress

from app.common import calendar
from app.common.clock import STEP_SECONDS
from app.control import pacing_sync, stop_switch
from app.control.budget_leases import GRACE_SECONDS, BudgetLeases, LeaseRenewer
from app.control.exposure import Exposure
from app.control.journal_follower import BATCH_EVENTS, JournalFollower
from app.control.learning_boost import LearningBoost
from app.control.ledger_client import LedgerClient
from app.control.log_batcher import LogBatcher
from app.control.loop_health import LoopHealth
from app.control.pacers import Pacers
from app.control.pacing_plans import Planner
from app.control.pacing_sync import PacingSync
from app.control.user_follower import UserFollower
from app.engine.bidder import Bidder
from app.engine.serving import flights
from app.engine.serving.catalog import ServingCatalog
from app.engine.tokens import keyring
from app.ledger.protocol import LedgerError, Versioned
from app.metrics import definitions
from app.metrics.shared_counters import Recorder
from bidder_core.sliced_work import Work, finish

log = logging.getLogger(__name__)

TICK_SECONDS = 0.5

_TICKS_IN_A_LEASE = 10
"""A worker bids for this long after it last heard from the ledger."""
_TICKS_BETWEEN_SHARING = 20
_REFILL_GAP_SECONDS = 0.02
_RECOVERY_GRACE_SECONDS = 3.0
"""After an outage, holds wait this long for the other workers to book what they kept."""
_BUSY_BIDS = 3
"""A worker is busy if it makes this many bids during a commit, or during one step of a pause."""
_PAUSE_STEPS, _PAUSE_STEP_SECONDS, _FULL_COMMIT_NOTICES = 4, 0.02, 32
"""A commit costs as much as twenty bids, so a busy worker pauses between two, for up to 80 ms."""
_FUNNEL_SAMPLES_A_SECOND, _FUNNEL_COUNTS_A_SECOND = 100, 50_000
"""The funnels count every line item in each impression that they sample."""
_LONG_STEP_SECONDS, _MOST_REST_SECONDS = 0.005, 0.04


def _rest_after(step_seconds: float) -> float:
    """Return how long to leave the core to bids after a step of installing a catalog.

    Long steps with no rest between them would be taken for overload, and shed requests. A
    simulation has no event loop and no waiting requests, so it never rests.
    """
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return 0
    return min(step_seconds / 2, _MOST_REST_SECONDS) if step_seconds > _LONG_STEP_SECONDS else 0


class Control:
    """One worker's control loop, and the parts that it drives."""

    def __init__(
        self,
        bidder: Bidder,
        ledger: LedgerClient,
        metrics: Recorder,
        tick_seconds: float = TICK_SECONDS,
    ) -> None:
        self.bidder, self.ledger, self.metrics = bidder, ledger, metrics
        self.follower, self.log_batcher = JournalFollower(bidder.state), LogBatcher(bidder, metrics)
        ledger.on_loss = self._stop_bidding  # What is left of a lease may rest on lost spend.
        ledger.on_booked = self.log_batcher.add_event
        self.user_follower = UserFollower(bidder, ledger)
        ledger.before_booking = self.user_follower.without_unusable_users
        self.samples_funnels = True
        self._state, self._clock, self._ledger = bidder.state, bidder.clock, ledger.backend
        self.budget_leases = BudgetLeases(bidder.state)
        self.exposure = Exposure(bidder.state, tick_seconds)
        self.pacers = Pacers(bidder.state)
        self._planner = Planner(bidder.state, self.pacers)
        self._learning_boost = LearningBoost(bidder.state, self.budget_leases)
        self._pacing_sync = PacingSync(bidder.state, self.pacers, ledger)
        self._tick_seconds, self._lease_seconds = tick_seconds, _TICKS_IN_A_LEASE * tick_seconds
        self._sharing_round = self._current_sharing_round()
        self._lease_renewer = LeaseRenewer(
            self._state, ledger, self.budget_leases, self._clock, self._lease_seconds
        )
        self._paced_at = self._synced_at = self._keep_holds_until = 0.0
        self._flights_since, self._flights_until = -math.inf, math.inf
        """The time in which the served flights are the current ones."""
        self._health = LoopHealth(self._clock, self._stop_bidding)
        self._wake = asyncio.Event()
        bidder.on_low_budget = self._refill
        self._state.on_arrays_replaced = lambda: bidder.decision.bind()

    def _refill(self) -> None:
        """Ask for an early tick. The log buffer cannot wait for it, since it fills in a burst."""
        self._wake.set()
        if self.log_batcher.is_half_full():
            self.log_batcher.flush()

    def configure(self, catalog: ServingCatalog) -> None:
        """Take a catalog's budgets without serving it yet. It is the first step of `install`."""
        finish(self._configuring(catalog))

    async def _configure_between_bids(self, catalog: ServingCatalog) -> None:
        """Do the same, and let the old catalog bid between the steps. The caller holds the lock."""
        started = time.perf_counter()
        for _ in self._configuring(catalog):
            await asyncio.sleep(_rest_after(time.perf_counter() - started))
            started = time.perf_counter()

    def _configuring(self, catalog: ServingCatalog) -> Work[None]:
        """Give a catalog to each owner of budgets. A large one takes each tens of milliseconds."""
        self.budget_leases.configure(catalog)
        yield
        self.follower.configure(catalog)
        yield
        self.exposure.configure(catalog, self.budget_leases)
        self._lease_renewer.longest_hold_seconds = max(
            self._lease_renewer.longest_hold_seconds, catalog.longest_hold_seconds
        )
        yield

    async def install(self, catalog: ServingCatalog) -> None:
        """Lease what a catalog needs while the old one serves, then swap it in whole."""
        async with self.ledger.lock:
            catalog = self._with_current_flights(catalog)
            await self._configure_between_bids(catalog)
            self._pacing_sync.configure(catalog)
            await self._sync()
            stored = Versioned(0, "")
            if self._paced_at == 0:
                stored = await self.ledger.call(self._ledger.read, pacing_sync.DOCUMENT)
            self.log_batcher.flush()
            self.bidder.serve(catalog)
            self.log_batcher.configure()
            self._state.learner.configure(catalog.compiled)
            self._learning_boost.configure(catalog.compiled)
            if self._paced_at == 0:
                self._learn_from_the_past()
            self._lease_renewer.longest_hold_seconds = catalog.longest_hold_seconds
            self._planner.configure(catalog)
            if stored.version:
                self._pacing_sync.adopt(stored)
            finish(self._steer())

    async def update_budgets(self, catalog: ServingCatalog) -> None:
        """Install a catalog in which only budgets, flights and pauses differ, which is quicker."""
        async with self.ledger.lock:
            await self._update_budgets(catalog)

    async def _update_budgets(self, catalog: ServingCatalog) -> None:
        """Lease the budgets of the current flights, then serve them. The caller holds the lock."""
        catalog = self._with_current_flights(catalog)
        await self._configure_between_bids(catalog)
        await self._sync()
        self.log_batcher.flush()
        self.bidder.update_budgets(catalog)
        self.log_batcher.configure()
        self._planner.configure(catalog)
        finish(self._steer())

    def _with_current_flights(self, catalog: ServingCatalog) -> ServingCatalog:
        """Return the catalog as of now, and note how long that holds."""
        now = self._clock()
        self._flights_since, self._flights_until = flights.changes_around(catalog, now)
        return flights.as_of(catalog, now)

    def learn(self, patience_seconds: float) -> None:
        """Refit the predictions at once, if that is due. Bids use them from the next tick."""
        if self._state.learner.is_due(self._clock(), patience_seconds):
            finish(self._state.learner.refit(self._clock()))

    def _learn_from_the_past(self) -> None:
        """Fit the predictions to the stored events, and only log a fault.

        Those events do not change, so an error would otherwise stop every start.
        """
        try:
            self.learn(0.0)
        except Exception:
            log.exception("fitting the predictions failed; the catalog's priors stand")

    async def tick(self) -> None:
        """Hand over the log rows and sync with the ledger. Then learn and pace, if that is due."""
        watch = self._health.watch
        with watch("flushing the logs"):
            self.log_batcher.flush()
        async with self.ledger.lock:
            if not self._flights_since <= self._clock() < self._flights_until:
                with watch("starting the next flights"):
                    await self._update_budgets(self.bidder.catalog)
            with watch("syncing with the ledger"):
                await self._sync()
            if not 0 <= self._clock() - self._paced_at < 0.9 * self._tick_seconds:
                with watch("learning prices"):
                    for _ in self._state.learn_prices(self._clock(), self._bidding_seconds()):
                        await asyncio.sleep(0)
                with watch("steering"):
                    for _ in self._steer():
                        await asyncio.sleep(0)
                if self._sharing_round != self._current_sharing_round():
                    with watch("sharing the pacing state"):
                        await self._share_pacing()

    def _stop_bidding(self) -> None:
        """Refuse every request until the leases are renewed."""
        self._state.bids_until = 0.0

    async def run_ticks(self) -> None:
        """Tick on the half second, and sooner when a lease runs low."""
        while True:
            with suppress(TimeoutError):
                await asyncio.wait_for(
                    self._wake.wait(),
                    self._tick_seconds - self._clock() % self._tick_seconds + 0.002,
                )
            self._wake.clear()
            try:
                await self.tick()
            except Exception:
                if not self._health.problem:  # Otherwise it has been logged.
                    log.exception("the control loop failed; bidding stops unless it recovers")
            await asyncio.sleep(_REFILL_GAP_SECONDS)

    async def book_waiting(self, *, is_busy: bool = False) -> bool:
        """Book the notices that wait, and return whether the worker was busy bidding meanwhile.

        An idle worker applies them at once. A busy one leaves that to the next tick, where one
        read of the journal serves many commits. Until then their bids stay held, which is safe.
        """
        async with self.ledger.lock:
            bids_before = self._state.bid_count
            try:
                await self.ledger.flush()
                is_busy |= self._state.bid_count - bids_before >= _BUSY_BIDS
                if not is_busy:
                    await self.follow_journal()
            except LedgerError as error:
                self.ledger.report(error)
        return is_busy

    async def run_bookings(self) -> None:
        """Book notices as they come. Those that come during one commit make up the next."""
        is_busy = False
        while await self.ledger.has_work.wait():
            self.ledger.has_work.clear()
            try:
                is_busy = await self.book_waiting(is_busy=is_busy) and await self._pause_if_busy()
            except Exception:
                log.exception("booking failed")

    async def _pause_if_busy(self) -> bool:
        """Let notices gather while the bidding goes on. Return whether both are still coming."""
        for _ in range(_PAUSE_STEPS):
            bids_before = self._state.bid_count
            await asyncio.sleep(_PAUSE_STEP_SECONDS)
            if self._state.bid_count - bids_before < _BUSY_BIDS:
                return False
            if self.ledger.unbooked >= _FULL_COMMIT_NOTICES:
                break
        return self.ledger.unbooked > 0

    async def leave(self) -> None:
        """Stop bidding, book what waits, and give back all that bids in flight do not hold."""
        self._state.bids_until = 0.0
        async with self.ledger.lock:
            await self._sync(is_leaving=True)
            await self._share_pacing()
        if self.ledger.unbooked:
            log.error("%d notices got a 503 and were not booked", self.ledger.unbooked)

    async def set_switch(self, switch: stop_switch.Switch) -> None:
        """Set the stop switch. Other workers see it at their next tick. Raises LedgerError."""
        async with self.ledger.lock:
            await self.ledger.call(stop_switch.write_switch, self._ledger, switch)
            self._apply_switch(switch)

    def _apply_switch(self, switch: stop_switch.Switch) -> None:
        """Stop or resume bidding, as the stop switch says."""
        if switch.is_stopped and not self._state.is_stopped:
            log.warning("bidding is stopped by the stop switch: %r", switch.reason)
        elif self._state.is_stopped and not switch.is_stopped:
            log.info("bidding has resumed")
            self._planner.forget_plans()  # Otherwise it would rush to spend what the stop saved.
        self._state.is_stopped = switch.is_stopped
        self.metrics.set((definitions.STOPPED,), switch.is_stopped)

    def unready_reason(self) -> str | None:
        """Return why the worker is not ready to bid, or None if it is."""
        if self.ledger.problem:
            return f"the ledger is failing: {self.ledger.problem}"
        if self._health.problem:
            return self._health.problem
        if self._clock() >= self._state.bids_until:
            return (
                f"the control loop has not renewed its leases for {self._lease_seconds:g} seconds"
            )
        return None

    async def follow_journal(self) -> None:
        """Apply all that is new in the journal. The caller holds the lock. Raises LedgerError."""
        while True:
            cursor = self.follower.cursor
            events, cursor = await self.ledger.call(self._ledger.journal, cursor, BATCH_EVENTS)
            if (users := self.bidder.users).has_privacy_requests:
                events = [*map(users.without_unusable_user, events)]
            for start in range(0, len(events), BATCH_EVENTS):
                if start:  # A ledger with shards returns a batch from each.
                    await asyncio.sleep(0)
                rows = self.follower.follow(events[start : start + BATCH_EVENTS])
                self.budget_leases.mark_stale(rows)
            self.budget_leases.flight_spend.note_late_bills(events)
            self.follower.cursor = cursor
            if len(events) < BATCH_EVENTS:
                return

    async def _sync(self, *, is_leaving: bool = False) -> None:
        """Book what waits, follow the journal, expire old holds and renew the leases.

        The caller holds the ledger's lock. A failure of the ledger is reported, and not raised.
        """
        # A hold may go only once every notice that came in its time is booked and followed.
        started = self._clock()
        if started < self._synced_at - STEP_SECONDS:
            self._follow_clock_back()
        self._synced_at = started
        self.exposure.close_report(started)
        try:
            await self.ledger.flush()
            await self.user_follower.follow_privacy_requests()
            await self.exposure.share(self.ledger)
            await self.follow_journal()
            if self.ledger.problem:
                self._keep_holds_until = self._clock() + _RECOVERY_GRACE_SECONDS
                self._planner.forget_plans()
                self.budget_leases.mark_stale(slice(None))  # The ledger may have lost them.
                self.budget_leases.flight_spend.forget()
            is_catching_up = started < self._keep_holds_until
            self.exposure.update(self.budget_leases, self._clock(), is_catching_up=is_catching_up)
            if not is_catching_up:
                self._state.expire_holds(started - GRACE_SECONDS)
            stored = await self.ledger.call(self._ledger.read, stop_switch.DOCUMENT)
            self._apply_switch(stop_switch.parse_switch(stored))
            stored = await self.ledger.call(self._ledger.read, keyring.DOCUMENT)
            await self._lease_renewer.renew(is_leaving=is_leaving)
            if self._health.problem:  # The leases still cover the bids that are in flight.
                self._stop_bidding()
            self.bidder.use_keys(keyring.parse_keyring(stored.text))
        except LedgerError as error:
            self.ledger.report(error)
        else:
            self.ledger.report(None)
            self.metrics.set((definitions.LEDGER_LAG,), started)

    def _follow_clock_back(self) -> None:
        """Drop the deadlines and plans that a clock which went back has left in the future."""
        self._stop_bidding()
        self._keep_holds_until = min(
            self._keep_holds_until, self._clock() + _RECOVERY_GRACE_SECONDS
        )
        self._planner.forget_plans()

    def _current_sharing_round(self) -> int:
        """Return the number of this round of sharing, on which all workers agree."""
        return int(self._clock() / self._tick_seconds / _TICKS_BETWEEN_SHARING)

    async def _share_pacing(self) -> None:
        """Bring the pacers into step with those of the other workers."""
        self._sharing_round = self._current_sharing_round()
        try:
            await self._pacing_sync.share()
        except LedgerError as error:
            self.ledger.report(error)

    def _bidding_seconds(self) -> float:
        """Return the time since the last steering, or 0 if the worker was not bidding in it."""
        now, state = self._clock(), self._state
        is_bidding, elapsed = now < state.bids_until and not state.is_stopped, now - self._paced_at
        return elapsed if is_bidding and 0 <= elapsed < self._lease_seconds else 0.0

    def _steer(self) -> Work[None]:
        """Make the plans that are due, take up any new predictions, and pace each line item."""
        now, state, compiled = self._clock(), self._state, self.bidder.catalog.compiled
        for row, zone in enumerate(compiled.zones):
            compiled.tables.zones[row] = calendar.local(zone, now)[:2]
        has_new_plans = self._planner.plan(now)
        self._learning_boost.review(now)
        self.pacers.expire_bid_bounds(self.follower.means.publish(compiled, now))
        if not state.learner.is_published:
            state.publish_predictions()
            self.pacers.expire_bid_bounds()
            self.bidder.decision.drop_bid_bounds()
        funnel_sample = min(
            _FUNNEL_SAMPLES_A_SECOND, _FUNNEL_COUNTS_A_SECOND / max(len(compiled.line_items), 1)
        )
        state.log_buffer.funnel_sample["impressions_a_second"] = (
            funnel_sample * self.samples_funnels
        )
        for _ in self.bidder.decision.tick(now, self._bidding_seconds()):
            if not has_new_plans:  # No bid may meet a pacer that has not taken up its new plan.
                yield
        self._paced_at = now
        if not self._health.problem:  # A later step that keeps failing must raise the alert too.
            self.metrics.set((definitions.LOOP_AGE,), now)
        self.metrics.set((definitions.IN_FLIGHT,), state.bids_in_flight)
