"""`bidder forecast`."""

import sys
import textwrap
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from app.cli.common import (
    AsJson,
    DataDir,
    LedgerUrl,
    Report,
    existing_ledger,
    fail,
    print_json,
    print_table,
    print_warnings,
    read_settings,
    require_folder,
    user_errors,
)
from app.cli.daily_runs import repeat_daily
from app.common.text_files import printable

if TYPE_CHECKING:
    from app.forecasting.build import BuiltForecast, Question
    from app.forecasting.job import Job
    from app.forecasting.schemas import Score, TrafficMatch
    from app.settings import Settings

Method = StrEnum("Method", ("joint", "gmm"))

_MOST_POINTS = 1000
_RANGES = {"goal": (1e-9, 1e9), "budget": (1e-9, 1e15), "at": (1e-12, 1e12)}


def forecast(
    line_item: Annotated[
        int | None, typer.Option(metavar="ID", help="Forecast this line item from the logs.")
    ] = None,
    draft: Annotated[
        Path | None,
        typer.Option(
            help="Forecast this unsaved line item, YAML or JSON. With --line-item: changes to it."
        ),
    ] = None,
    from_traffic: Annotated[
        bool,
        typer.Option("--from-traffic", help="Use the sample of all traffic, not its own logs."),
    ] = False,
    every: Annotated[bool, typer.Option("--all", help="Forecast every line item.")] = False,
    auctions: Annotated[
        Path | None, typer.Option(help="Forecast from CSV or Parquet: market_price and pctr.")
    ] = None,
    goal: Annotated[
        float | None, typer.Option(help="With --auctions: what an event may cost.")
    ] = None,
    since_shift: Annotated[
        bool,
        typer.Option("--since-shift", help="With --auctions: use the rows after the last shift."),
    ] = False,
    at: Annotated[
        list[float] | None,
        typer.Option(
            metavar="U",
            help="A multiplier to show. Repeat the option for more.",
            show_default="the active range",
        ),
    ] = None,
    budget: Annotated[
        float | None, typer.Option(help="What if the day's budget were this?")
    ] = None,
    method: Annotated[
        Method,
        typer.Option(
            case_sensitive=False,
            help="Reprice each logged auction (joint), or fit a mixture (gmm).",
        ),
    ] = Method.joint,
    report: Report = None,
    store: Annotated[
        bool,
        typer.Option("--store", help="Store the forecasts in the ledger, and score the last ones."),
    ] = False,
    daily: Annotated[
        bool,
        typer.Option("--daily", help="Run now, each day at 00:15 UTC, and when traffic shifts."),
    ] = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run --all on this Dask cluster.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(help="The catalog.", show_default="the ledger's, or the example")
    ] = None,
    data_dir: DataDir = None,
    ledger: LedgerUrl = None,
    as_json: AsJson = False,
) -> None:
    """Say what a line item will deliver, and how much more it can spend within its goal."""
    if [line_item is not None or bool(draft), every, bool(auctions)].count(True) != 1:
        fail("give one of --line-item ID, --all and --auctions LOG, or --draft FILE")
    for is_wrong, cause in (
        (auctions and goal is None, "--auctions needs --goal, what an event may cost"),
        (not auctions and goal is not None, "--goal goes with --auctions; a line item has its own"),
        (store and (auctions or at or budget), "--store takes no --auctions, --at or --budget"),
        (store and (draft or from_traffic), "--store takes no --draft or --from-traffic"),
        (from_traffic and (every or auctions), "--from-traffic goes with --line-item"),
        (since_shift and not auctions, "--since-shift goes with --auctions"),
        (scheduler and not every, "--scheduler goes with --all"),
        (daily and not (every and store), "--daily goes with --all --store"),
        (report and every, "--report shows one forecast; give --line-item or --auctions"),
        (len(at or ()) > _MOST_POINTS, f"--at: at most {_MOST_POINTS:,} controls"),
    ):
        if is_wrong:
            fail(cause)
    for flag, number in (("goal", goal), ("budget", budget), *(("at", u) for u in at or () if u)):
        least, most = _RANGES[flag]
        if number is not None and not least <= number <= most:
            fail(f"--{flag}: expected a number from {least:g} to {most:g}, found {number:g}")
    require_folder(report)

    from app.forecasting.build import Question

    question = Question("gmm" if method == "gmm" else "joint", tuple(at or ()), budget)
    if auctions and goal:
        with _errors():
            _show(_from_file(auctions, goal, question, since_shift), [], _Output(report, as_json))
        return
    settings = read_settings(config=config, data_dir=data_dir, ledger=ledger)

    def run(is_between_days: bool = False) -> None:
        with _errors(), _open_job(settings, config, question, store) as job:
            if every:
                _run_all(job._replace(is_between_days=is_between_days), scheduler, as_json)
                return
            if draft:
                job, number = _with_draft(job, draft, line_item, config, settings)
            else:
                number = _known(job, line_item)
            _run_one(job, number, settings, bool(draft) or from_traffic, _Output(report, as_json))

    repeat_daily(run) if daily else run()


class _Output(NamedTuple):
    report: Path | None
    as_json: bool


@contextmanager
def _errors() -> Iterator[None]:
    """End the command with a message for a user's error, or if there can be no forecast."""
    from app.forecasting.build import NoForecastError

    try:
        with user_errors():
            yield
    except NoForecastError as error:
        fail(error)


def _from_file(path: Path, goal: float, question: "Question", since_shift: bool) -> "BuiltForecast":
    from app.forecasting.from_auction_log import forecast_log
    from app.simulation.auction_log import read_log

    log = read_log(path, with_times=False, others=())
    print_warnings(log.warnings)
    columns = log.numbers
    return forecast_log(path.name, columns, goal, question, since_shift=since_shift)


@contextmanager
def _open_job(
    settings: "Settings", config: Path | None, question: "Question", stores: bool
) -> Iterator["Job"]:
    """Open the logs, the catalog and the ledger. Only storing forecasts needs a ledger."""
    from app.analysis.queries import reading_logs
    from app.catalog.load.loader import example_catalog
    from app.catalog_service.publisher import served_catalog
    from app.engine.serving.catalog import prepare_catalog
    from app.forecasting.job import Job
    from app.ledger.connect import sqlite_path

    path = sqlite_path(settings.ledger, settings.data_dir)
    if not settings.data_dir.is_dir():
        fail(f"there is no data folder {settings.data_dir}; give the server's --data-dir")
    with ExitStack() as stack:
        is_wanted = stores or path is None or path.exists()
        ledger = stack.enter_context(existing_ledger(settings)) if is_wanted else None
        # The ledger's catalog has the API's edits, so only the flag comes before it.
        catalog = served_catalog(ledger) if ledger and not config else None
        if not (catalog or settings.config):
            print("no catalog is given or stored, so the example is used", file=sys.stderr)
        catalog = catalog or prepare_catalog(settings.config or example_catalog())
        yield Job(
            catalog, stack.enter_context(reading_logs(settings.data_dir)), ledger, question, stores
        )


def _print_paragraphs(*paragraphs: str) -> None:
    for text in paragraphs:
        print(textwrap.fill(printable(text), 100))


def _show(
    built: "BuiltForecast",
    scores: list["Score"],
    output: _Output,
    traffic: "TrafficMatch | None" = None,
) -> None:
    """Print one forecast, and write its report if one is wanted."""
    from app.forecasting import text_report

    made = built.forecast
    if output.report:
        from app.forecasting.report import write_report

        write_report(output.report, built)
    if output.as_json:
        scored = [score.model_dump(mode="json") for score in scores]
        matched = {"traffic": traffic.model_dump(mode="json")} if traffic else {}
        print_json(made.model_dump(mode="json") | {"scores": scored} | matched)
        return
    if traffic:
        _print_paragraphs(text_report.matched(traffic))
    _print_paragraphs(*made.summary, "", *made.notes, *map(text_report.scored, scores[:1]), "")
    print_table(text_report.curve_table(made))


def _known(job: "Job", line_item_id: int | None) -> int:
    """Return a line item's id, or fail if the catalog does not have it."""
    if line_item_id is None or all(i.id != line_item_id for i in job.catalog.compiled.line_items):
        fail(f"the catalog has no line item {line_item_id}; is --config the one that was served?")
    return line_item_id


def _with_draft(
    job: "Job", path: Path, line_item_id: int | None, config: Path | None, settings: "Settings"
) -> tuple["Job", int]:
    """Return the job with a draft in its catalog, and the id of the draft's line item."""
    from app.catalog.load.loader import example_catalog
    from app.catalog.load.source_files import read_document
    from app.forecasting import drafts

    if not isinstance(data := read_document(path).data, dict):
        fail(f"{path}: expected the keys of one line item")
    entries = drafts.stored_entries(job.ledger) if job.ledger and not config else {}
    entries = entries or drafts.file_entries(settings.config or example_catalog())
    changes_id = None if line_item_id is None else _known(job, line_item_id)
    catalog, number = drafts.catalog_with(drafts.Draft(data, changes_id), entries)
    return job._replace(catalog=catalog), number


def _run_one(
    job: "Job", line_item_id: int, settings: "Settings", from_traffic: bool, output: _Output
) -> None:
    """Forecast one line item from its own logs, or from all traffic where those will not do."""
    from app.forecasting import text_report
    from app.forecasting.build import NoForecastError
    from app.forecasting.dry_runs import Node
    from app.forecasting.from_traffic import forecast_from_traffic

    own, problems = None, []
    try:
        (own,) = [None] if from_traffic else job.run([line_item_id])
    except NoForecastError as error:
        problems.append(str(error))
    if own and own.stored.public.problem:
        problems.append(f"line item {line_item_id}: {own.stored.public.problem}")
    if not (own and own.built) or own.is_retargeted:
        node = Node(settings.data_dir, job.ledger, settings.learning)
        try:
            public, built = forecast_from_traffic(
                job.catalog, line_item_id, job.logs, node, job.question
            )
        except NoForecastError as error:
            problems = problems or [str(error)]
        else:
            assert public.traffic
            if built:
                return _show(built, own.stored.public.scores if own else [], output, public.traffic)
            problems.append(f"{public.problem}. {text_report.matched(public.traffic)}")
            own = None  # Its own logs are of another targeting, if it has any.
    if not (own and own.built):
        fail("\n".join(problems))
    return _show(own.built, own.stored.public.scores, output)


def _run_all(job: "Job", scheduler: str | None, as_json: bool) -> None:
    """Forecast every line item, and print a row for each."""
    from app.forecasting import text_report
    from app.forecasting.accuracy import distribution
    from app.forecasting.job import pool_for

    ids, found = [item.id for item in job.catalog.compiled.line_items], []
    if not ids:
        fail("the catalog has no line items")
    scores: list[Score] = []
    with pool_for(len(ids), scheduler) as pool:
        for result in job._replace(pool=pool).run(ids):
            public = result.stored.public
            found.append(public if job.question.controls else public.brief())
            scores += filter(None, [result.score])
    if job.is_between_days and not found:
        return
    found.sort(key=lambda each: each.line_item_id)
    accuracy = distribution(scores)
    if as_json:
        print_json({"line_items": [f.model_dump(mode="json") for f in found], "scored": accuracy})
        return
    if len(table := text_report.overview_table(found)) > 1:
        print_table(table)
    _print_paragraphs(
        *(f"line item {each.line_item_id}: {each.problem}" for each in found if each.problem)
    )
    _print_paragraphs(*(text_report.accuracy(name, figures) for name, figures in accuracy.items()))
