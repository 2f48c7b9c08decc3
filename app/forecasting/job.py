"""The daily job: forecast many line items on many cores, store the results, and score the last."""

import logging
import math
import multiprocessing
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from app.engine.serving.catalog import ServingCatalog
from app.forecasting import accuracy, store
from app.forecasting.build import Answer, NoForecastError, Question
from app.forecasting.from_own_logs import forecast_line_item
from app.forecasting.line_item_inputs import LineItemInputs, buyer_of
from app.forecasting.log_samples import Sample, Wanted, end_of_logs, read_samples
from app.forecasting.schemas import LineItemForecast, Score
from app.forecasting.store import Stored
from app.forecasting.supply import Supply
from app.ledger.protocol import Ledger
from bidder_core.forecast.curves import IMPRESSIONS, SPEND
from bidder_core.forecast.volume import BUCKET_SECONDS, sample_size
from bidder_core.jit.decorators import Array

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

log = logging.getLogger(__name__)

_KEPT_SCORES = 30
_TASKS_FOR_A_WORKER = 3
_ITEMS_FOR_A_PROCESS = 20
"""Starting one takes as long as about this many forecasts."""


class Pool(NamedTuple):
    executor: Executor
    size: int
    is_local: bool
    """This process has a core of its own, and forecasts while the others are busy."""


class Task(NamedTuple):
    buyer: LineItemInputs
    sample: Sample
    question: Question
    last: Stored | None


class Result(NamedTuple):
    stored: Stored
    guide: Array
    """One PACING_HINT, or none."""
    score: Score | None
    answer: Answer | None
    """Only if it was made in this process."""


def _guide(buyer: LineItemInputs, answer: Answer, supply: Supply) -> Array:
    least, _ = answer.table.span(most := buyer.terms.max_control)
    logs = np.linspace(math.log(min(least, most / 2)), math.log(most), store.GUIDE_POINTS)
    totals = answer.response.at(np.exp(logs)).figures[[SPEND, IMPRESSIONS]]
    speeds = np.maximum(totals / (supply.open_buckets * BUCKET_SECONDS), 1e-30)
    head = buyer.item.id, buyer.terms.start, answer.evidence.lasting_gain, supply.time_of_day
    return np.array([(*head, logs[[0, -1]], np.log(speeds))], store.PACING_HINT)


def work(task: Task) -> Result:
    """One line item's part of the job. A forecast that is not due waits for a later run."""
    buyer, sample, question, last = task
    public = LineItemForecast(line_item_id=buyer.item.id, scores=last.public.scores if last else [])
    claim, score, answer = last.unscored if last else None, None, None
    if claim and sample.until >= claim.start + accuracy.DUE_SECONDS:
        score, claim = accuracy.score(claim, sample, buyer), None
        public.scores = [*filter(None, [score]), *public.scores][:_KEPT_SCORES]
    guide = np.zeros(0, store.PACING_HINT)
    try:
        answer, supply = forecast_line_item(buyer, sample, question)
    except NoForecastError as error:
        public.problem = str(error)
    except (ArithmeticError, ValueError):  # One line item's odd logs must not stop the others.
        log.exception("the forecast of line item %d failed", buyer.item.id)
        public.problem = "the forecast failed; the job's log has the cause"
    else:
        public.forecast, guide = answer.forecast, _guide(buyer, answer, supply)
        claim = claim or accuracy.claim_of(answer, supply, sample.until)
    return Result(Stored(public=public, unscored=claim), guide, score, answer)


def _work_elsewhere(task: Task) -> Result:
    return work(task)._replace(answer=None)


def _spread(tasks: Iterator[Task], pool: Pool) -> Iterator[Result]:
    """Few tasks wait at a time, since each holds a sample."""
    waiting: set[Future[Result]] = set()
    for task in tasks:
        is_full = len(waiting) >= _TASKS_FOR_A_WORKER * pool.size
        patience = None if is_full and not pool.is_local else 0
        done, waiting = wait(waiting, patience, FIRST_COMPLETED)
        if is_full and not done:
            yield work(task)
        else:
            waiting.add(pool.executor.submit(_work_elsewhere, task))
        yield from (future.result() for future in done)
    yield from (future.result() for future in waiting)


@contextmanager
def pool_for(line_items: int, scheduler: str | None) -> Iterator[Pool | None]:
    """None if this process alone is quicker. Raises OSError if the scheduler cannot be used."""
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
    catalog: ServingCatalog
    logs: "DuckDBPyConnection"
    ledger: Ledger | None
    question: Question = Question()
    stores: bool = False
    """It needs the ledger."""
    pool: Pool | None = None
    until: float | None = None
    """By default, the end of the logs."""

    def run(self, line_item_ids: Sequence[int]) -> Iterator[Result]:
        """In any order. Raises NoForecastError if there are no logs."""
        guides = []
        for result in self._results(line_item_ids):
            if self.stores and self.ledger:
                store.write_forecast(self.ledger, result.stored)
                guides.append(result.guide)
            yield result
        if guides and self.ledger:
            store.write_pacing_hints(self.ledger, np.concatenate(guides))

    def _last(self, line_item_id: int) -> Stored | None:
        if self.ledger is None:
            return None
        return store.decode_forecast(self.ledger.read(store.name_of(line_item_id)).text)

    def _wanted(self, buyer: LineItemInputs) -> Wanted:
        last = self._last(buyer.item.id)
        scored_from = last.unscored.start if last and last.unscored else math.inf
        return Wanted(buyer.item.id, buyer.event_kinds, scored_from)

    def _results(self, line_item_ids: Sequence[int]) -> Iterator[Result]:
        if (until := self.until or end_of_logs(self.logs)) is None:
            raise NoForecastError(
                "the data folder has no logs of available impressions; `bidder serve` and"
                " `bidder simulate --data-dir` write them, and a forecast needs about"
                f" {sample_size():,} rows for each line item"
            )
        rows = {item.id: row for row, item in enumerate(self.catalog.compiled.line_items)}
        buyers = {n: buyer_of(self.catalog, rows[n], self.ledger, until) for n in line_item_ids}
        wanted = list(map(self._wanted, buyers.values()))
        samples = read_samples(self.logs, until, wanted, self.catalog)
        tasks = (Task(buyers[n], sample, self.question, self._last(n)) for n, sample in samples)
        return _spread(tasks, self.pool) if self.pool else map(work, tasks)
