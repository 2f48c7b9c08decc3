"""The daily job: forecast many line items on many cores, store the results, and score the last."""

import logging
import math
import multiprocessing
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from datetime import timedelta
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from app.engine.serving.catalog import ServingCatalog
from app.engine.serving.flights import as_of
from app.forecasting import accuracy, store
from app.forecasting.build import BuiltForecast, NoForecastError, Question
from app.forecasting.from_own_logs import forecast_line_item
from app.forecasting.line_item_inputs import LineItemInputs, line_item_inputs
from app.forecasting.log_samples import LogSample, Wanted, end_of_logs, read_samples
from app.forecasting.schemas import Forecast, LineItemForecast, Score
from app.forecasting.store import StoredForecast
from app.forecasting.supply import Supply
from app.ledger.protocol import Ledger
from bidder_core.forecast.curves import IMPRESSIONS, SPEND
from bidder_core.forecast.volume import BUCKET_SECONDS, sample_size
from bidder_core.jit.decorators import Array
from bidder_core.units import DAY_SECONDS

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

log = logging.getLogger(__name__)

_KEPT_SCORES = 30
_SAME_SHIFT = timedelta(hours=1)
"""The estimate of a shift's time moves a little as rows come in."""
_TASKS_FOR_A_WORKER = 3
_ITEMS_FOR_A_PROCESS = 20
"""Starting a process takes as long as about this many forecasts."""


class Pool(NamedTuple):
    """The other processes that make forecasts."""

    executor: Executor
    size: int
    is_local: bool
    """Whether this process has a core of its own, and forecasts while the others are busy."""


class Task(NamedTuple):
    """All that is needed to forecast one line item, so that any process can do it."""

    inputs: LineItemInputs
    sample: LogSample
    question: Question
    last: StoredForecast | None
    is_scored: bool = True
    """Whether the last forecast is scored, if that is due."""


class Result(NamedTuple):
    stored: StoredForecast
    hint: Array
    """An array of one PACING_HINT, or an empty one if there is no forecast."""
    score: Score | None
    built: BuiltForecast | None
    """The forecast with its curves. It is None if another process made it."""
    is_retargeted: bool = False
    """Whether some of the last day's logs are of another targeting than it has now."""
    is_news: bool = False
    """Whether the stored forecast is out of date, though its day is not over."""


def _pacing_hint(inputs: LineItemInputs, built: BuiltForecast, supply: Supply) -> Array:
    """Tabulate the speed of spend at each multiplier, from which a pacer can start."""
    least, _ = built.table.span(most := inputs.subject.max_control)
    logs = np.linspace(math.log(min(least, most / 2)), math.log(most), store.HINT_POINTS)
    totals = built.response.at(np.exp(logs)).figures[[SPEND, IMPRESSIONS]]
    speeds = np.maximum(totals / (supply.open_buckets * BUCKET_SECONDS), 1e-30)
    head = inputs.item.id, inputs.subject.start, built.evidence.lasting_gain, supply.time_of_day
    return np.array([(*head, logs[[0, -1]], np.log(speeds))], store.PACING_HINT)


def _is_retargeted(inputs: LineItemInputs, sample: LogSample) -> bool:
    """Return whether the line item has had another targeting in the logs' last day."""
    digests = sample.rows["targeting_digest"][sample.rows["seconds"] > sample.until - DAY_SECONDS]
    return bool((digests[~np.isnan(digests)] != inputs.item.targeting_digest).any())


def _is_news(forecast: Forecast | None, last: StoredForecast | None) -> bool:
    """Return whether a forecast is the first, or knows of a shift more than the stored one does."""
    stored = last.public.forecast if last else None
    if forecast is None or stored is None:
        return forecast is not None
    if forecast.shifted_at is None or stored.shifted_at is None:
        return forecast.shifted_at != stored.shifted_at
    is_another = abs(forecast.shifted_at - stored.shifted_at) > _SAME_SHIFT
    return is_another or forecast.rows >= 2 * stored.rows


def run_task(task: Task) -> Result:
    """Forecast one line item, and score its last forecast if that is a day old."""
    inputs, sample, question, last, is_scored = task
    public = LineItemForecast(
        line_item_id=inputs.item.id, scores=last.public.scores if last else []
    )
    prediction, score, built = last.unscored if last else None, None, None
    if is_scored and prediction and sample.until >= prediction.start + accuracy.DUE_SECONDS:
        score, prediction = accuracy.score(prediction, sample, inputs), None
        public.scores = [*filter(None, [score]), *public.scores][:_KEPT_SCORES]
    hint = np.zeros(0, store.PACING_HINT)
    try:
        built, supply = forecast_line_item(inputs, sample, question)
    except NoForecastError as error:
        public.problem = str(error)
    except (ArithmeticError, ValueError):  # One line item's odd logs must not stop the others.
        log.exception("the forecast of line item %d failed", inputs.item.id)
        public.problem = "the forecast failed; the job's log has the cause"
    else:
        public.forecast, hint = built.forecast, _pacing_hint(inputs, built, supply)
        prediction = prediction or accuracy.prediction_of(built, supply, sample.until)
    if (is_retargeted := _is_retargeted(inputs, sample)) and public.forecast:
        public.forecast.notes.append(
            "Its targeting has changed, and some of these auctions matched the earlier one."
        )
    stored = StoredForecast(public=public, unscored=prediction)
    return Result(stored, hint, score, built, is_retargeted, _is_news(public.forecast, last))


def _run_task_remotely(task: Task) -> Result:
    """Run a task, and leave out the curves, which are too large to send back."""
    return run_task(task)._replace(built=None)


def _run_in_pool(tasks: Iterator[Task], pool: Pool) -> Iterator[Result]:
    """Yield the tasks' results in any order. Few tasks wait at once, as each holds a sample."""
    waiting: set[Future[Result]] = set()
    for task in tasks:
        is_full = len(waiting) >= _TASKS_FOR_A_WORKER * pool.size
        timeout = None if is_full and not pool.is_local else 0
        done, waiting = wait(waiting, timeout, FIRST_COMPLETED)
        if is_full and not done:
            yield run_task(task)
        else:
            waiting.add(pool.executor.submit(_run_task_remotely, task))
        yield from (future.result() for future in done)
    yield from (future.result() for future in waiting)


@contextmanager
def pool_for(line_items: int, scheduler: str | None) -> Iterator[Pool | None]:
    """Start a pool, or give None if this process alone is quicker.

    Raises OSError if the scheduler cannot be used.
    """
    if scheduler:
        with _cluster(scheduler) as pool:
            yield pool
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if (size := min(cores or 1, line_items // _ITEMS_FOR_A_PROCESS) - 1) < 1:
        yield None
        return
    with ProcessPoolExecutor(size, multiprocessing.get_context("spawn")) as executor:
        yield Pool(executor, size, is_local=True)


@contextmanager
def _cluster(address: str) -> Iterator[Pool]:
    """Connect to a Dask scheduler, and give its workers as a pool."""
    try:
        from distributed import Client
    except ImportError:
        raise OSError("a scheduler needs Dask: pip install 'rtb-bidder[dask]'") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise OSError(f"cannot reach the Dask scheduler {address}: {error}") from None
    with client:
        if not (threads := sum(client.nthreads().values())):  # type: ignore[no-untyped-call]
            raise OSError(f"the Dask scheduler {address} has no workers")
        yield Pool(client.get_executor(pure=False), threads, is_local=False)  # type: ignore[no-untyped-call]


class Job(NamedTuple):
    """One run of forecasts over a catalog and its logs."""

    catalog: ServingCatalog
    logs: "DuckDBPyConnection"
    ledger: Ledger | None
    question: Question = Question()
    stores: bool = False
    """Whether the forecasts are stored, which needs the ledger."""
    pool: Pool | None = None
    until: float | None = None
    """The time from which to forecast. By default it is the end of the logs."""
    is_between_days: bool = False
    """Whether this run only renews the forecasts that are out of date, and scores none."""

    def run(self, line_item_ids: Sequence[int]) -> Iterator[Result]:
        """Yield each line item's result, in any order. Raises NoForecastError without logs."""
        hints = []
        for result in self._results(line_item_ids):
            if self.is_between_days and not result.is_news:
                continue
            if self.stores and self.ledger:
                store.write_forecast(self.ledger, result.stored)
                hints.append(result.hint)
            yield result
        if hints and self.ledger:
            store.write_pacing_hints(self.ledger, np.concatenate(hints))

    def _last(self, line_item_id: int) -> StoredForecast | None:
        """Return the line item's stored forecast, if there is one."""
        if self.ledger is None:
            return None
        return store.decode_forecast(self.ledger.read(store.name_of(line_item_id)).text)

    def _wanted(self, inputs: LineItemInputs) -> Wanted:
        """Say what must be read from the logs for a line item."""
        last = self._last(inputs.item.id)
        scored_from = last.unscored.start if last and last.unscored else math.inf
        return Wanted(inputs.item.id, inputs.event_kinds, scored_from)

    def _results(self, line_item_ids: Sequence[int]) -> Iterator[Result]:
        """Read the samples and forecast them, in the pool if there is one."""
        if (until := self.until or end_of_logs(self.logs)) is None:
            raise NoForecastError(
                "the data folder has no logs of available impressions; `bidder serve` and"
                " `bidder simulate --data-dir` write them, and a forecast needs about"
                f" {sample_size():,} rows for each line item"
            )
        rows = {item.id: row for row, item in enumerate(self.catalog.compiled.line_items)}
        catalog = as_of(self.catalog, until)
        inputs_by_id = {
            n: line_item_inputs(catalog, rows[n], self.ledger, until) for n in line_item_ids
        }
        wanted = list(map(self._wanted, inputs_by_id.values()))
        samples = read_samples(self.logs, until, wanted, self.catalog)
        tasks = (
            Task(inputs_by_id[n], sample, self.question, self._last(n), not self.is_between_days)
            for n, sample in samples
        )
        return _run_in_pool(tasks, self.pool) if self.pool else map(run_task, tasks)
