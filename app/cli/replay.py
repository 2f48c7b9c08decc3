"""`bidder replay`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from app.cli import simulation_options
from app.cli.common import (
    AsJson,
    Report,
    fail,
    print_json,
    print_table,
    print_warnings,
    require_folder,
    user_errors,
    warn,
)
from app.cli.simulation_options import Seed, Strategies

Auction = StrEnum("Auction", ("second", "first"))
Feedback = StrEnum("Feedback", ("price", "outcome"))
GoalMode = StrEnum("GoalMode", ("ceiling", "average"))
Schedule = StrEnum("Schedule", ("even", "traffic", "performance"))


def replay(
    log: Annotated[
        Path, typer.Argument(help="CSV, .xlsx or Parquet: market_price, and pctr or value.")
    ],
    budget: Annotated[float, typer.Option(help="The budget for the whole log, in currency units.")],
    click_value: Annotated[
        float | None, typer.Option(help="What a click is worth. Not needed with a value column.")
    ] = None,
    goal_mode: Annotated[
        GoalMode,
        typer.Option(
            case_sensitive=False,
            help="Whether the click value limits each bid, or the average cost of a click.",
        ),
    ] = GoalMode.ceiling,
    strategy: Strategies = None,
    auction: Annotated[
        Auction, typer.Option(case_sensitive=False, help="Which price a win pays.")
    ] = Auction.second,
    feedback: Annotated[
        Feedback | None,
        typer.Option(
            help="Whether the exchange reports the price to beat, or only who won.",
            show_default="price if the auction is first",
        ),
    ] = None,
    schedule: Annotated[
        Schedule, typer.Option(help="The pacing schedule. All are even on the first day.")
    ] = Schedule.traffic,
    use_time: Annotated[
        bool, typer.Option("--use-time", help="Follow the time or hour column.")
    ] = False,
    trace: Annotated[Path | None, typer.Option(help="Write each row's bid and won as CSV.")] = None,
    report: Report = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Pace one line item through a recorded log, and score it against the best in hindsight."""
    from app.catalog.schema.limits import MAX_BUDGET
    from app.simulation.auction_log import read_log
    from app.simulation.replay import ReplaySetup, TooLongError
    from app.simulation.replay import replay as run
    from app.simulation.score_tables import side_by_side
    from bidder_core.decision.pricing import MAX_CPM

    strategies = simulation_options.chosen_strategies(strategy) or ["adaptive"]
    require_folder(trace, report)
    for flag, number, most in (
        ("budget", budget, MAX_BUDGET),
        ("click-value", click_value, MAX_CPM),
    ):
        if number is not None and not 0 < number <= most:
            fail(f"--{flag}: expected a number above 0 and up to {most:,}, found {number:g}")
    if trace and len(strategies) > 1:
        fail("--trace follows one strategy")
    with user_errors():
        rows = read_log(log, with_times=use_time)
        print_warnings(rows.warnings)
        if "value" not in rows.numbers and click_value is None:
            fail("give --click-value, since the log has no value column")
        missing = [name for name in ("pctr", "click") if name not in rows.numbers]
        if goal_mode == "average" and missing:
            fail(f"--goal-mode average steers by clicks, and {log} has no {missing[0]} column")
        if goal_mode == "average" and click_value is None:
            fail("--goal-mode average needs --click-value, which is the goal")
        if click_value is not None and "pctr" not in rows.numbers:
            warn("--click-value has no effect, since the log has no pctr column")
        value_of_click = click_value if "pctr" in rows.numbers else None
        reveals_price = feedback == "price" if feedback else auction == "first"
        results = {}
        for name in strategies:
            setup = ReplaySetup(
                budget,
                value_of_click,
                name,
                schedule.value,
                auction == "first",
                reveals_price,
                seed,
                goal_mode.value,
            )
            with simulation_options.progress_of(name, len(rows)) as progress:
                try:
                    results[name] = run(rows, setup, progress)
                except TooLongError as error:
                    fail(f"{log}: {error}")
        scores = [result.scores for result in results.values()]
        if trace:
            (only,) = results.values()
            pairs = zip(only.bids_cpm.tolist(), only.won.tolist(), strict=True)
            trace.write_text("bid,won\n" + "".join(f"{bid or 0},{won:d}\n" for bid, won in pairs))
        if report:
            from app.simulation.report import write_report

            histories = {name: result.history for name, result in results.items()}
            write_report(
                report, f"Replay of {log.name}", histories, {"Scores": side_by_side(scores)}
            )
    if as_json:
        print_json({"rows": len(rows), "budget": budget, **scores[0], "strategies": scores})
    else:
        print_table(side_by_side(scores))
