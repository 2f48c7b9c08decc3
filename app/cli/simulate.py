"""`bidder simulate`."""

import math
import sys
import textwrap
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Literal

import typer

from app.cli import simulation_options
from app.cli.common import (
    AsJson,
    Config,
    Report,
    fail,
    listed,
    print_json,
    print_table,
    print_warnings,
    read_settings,
    require_folder,
    user_errors,
)
from app.cli.simulation_options import Seed, Strategies


def simulate(
    config: Config = None,
    days: Annotated[int, typer.Option(min=1, max=92, help="The number of days to simulate.")] = 1,
    seed: Seed = 0,
    requests: Annotated[
        int, typer.Option(min=1, max=10**9, help="Bid requests on an average day.")
    ] = 200_000,
    strategy: Strategies = None,
    shock: Annotated[
        list[str] | None,
        typer.Option(metavar="KIND", help="A shock to add: spike, outage, prices or all."),
    ] = None,
    first_price_share: Annotated[
        float, typer.Option(min=0, max=1, help="The share of auctions that are first price.")
    ] = 0.5,
    traffic_curve: Annotated[
        Path | None, typer.Option(help="A table of hour, traffic_share and optionally weekday.")
    ] = None,
    start: Annotated[
        datetime | None,
        typer.Option(
            help="When the simulation starts, in UTC.", show_default="when the first flight starts"
        ),
    ] = None,
    fatigue: Annotated[
        float,
        typer.Option(
            min=0, max=0.99, help="The share that an impression takes off the next click rate."
        ),
    ] = 0.0,
    tell_prices: Annotated[
        bool | None,
        typer.Option(help="Give the price to beat on every notice.", show_default="on some losses"),
    ] = None,
    billing_delays: Annotated[
        Literal["prompt", "medium"],
        typer.Option(help="Whether bills come within seconds, or as late as is usual by medium."),
    ] = "prompt",
    notices: Annotated[
        Literal["none", "some_losses", "losses", "wins", "all"],
        typer.Option(help="The win and loss notices that the exchange sends beside its bills."),
    ] = "some_losses",
    unbilled_share: Annotated[
        float, typer.Option(min=0, max=1, help="The share of wins that are never billed.")
    ] = 0.002,
    data_dir: Annotated[
        Path | None, typer.Option(help="Keep the logs and the ledger in this new folder.")
    ] = None,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Run a catalog against a simulated exchange on a virtual clock, and score its pacing."""
    from app.catalog.load.budgets import budget_periods
    from app.catalog.load.context import LoadContext
    from app.catalog.load.loader import example_catalog, load_catalog
    from app.catalog.stored_objects import objects_of
    from app.simulation import exchange, score_tables
    from app.simulation.billing import Billing, BillingDelays, Notices
    from app.simulation.example_budgets import fit_example_budgets
    from app.simulation.scenario import Scenario, Shock, read_week, usual_week
    from app.simulation.scores import summarise
    from app.simulation.simulated_worker import START, store_catalog
    from bidder_core.pacing.state import INTERVAL_SECONDS
    from bidder_core.units import DAY_SECONDS

    strategies = simulation_options.chosen_strategies(strategy)
    require_folder(report)
    if data_dir and len(strategies) > 1:
        fail("--data-dir keeps one run; give one --strategy")
    names = set(listed(shock))
    if unknown := names - {"all", *Shock}:
        fail(f"--shock: expected {', '.join(Shock)} or all, found '{min(unknown)}'")
    given = read_settings(config=config).config
    path = given or example_catalog()
    with user_errors():
        load_context = LoadContext(path)
        if given is None:
            fit_example_budgets(load_context.document.data, requests)
            print("the example is used, with budgets that fit this traffic", file=sys.stderr)
        loaded = load_catalog(path, load_context)
        catalog = loaded.catalog
        if not catalog.line_items:
            fail("the catalog has no line items")
        flights = [budget_periods(item, catalog)[0] for item in catalog.line_items.values()]
        flights += [budget_periods(o, catalog)[0] for o in catalog.insertion_orders.values()]
        # A flight with only an end is run up to that end.
        starts = [
            s if math.isfinite(s) else min(e - days * DAY_SECONDS, START)
            for s, e in ((flight.start, flight.end) for flight in flights)
            if (s, e) != (-math.inf, math.inf)
        ]
        begins = start.replace(tzinfo=UTC).timestamp() if start else min(starts, default=START)
        if not 0 < begins < 4e9:
            fail("--start: expected a year from 1971 to 2095")
        shocks = frozenset(Shock if "all" in names else map(Shock, names))
        warnings = [*loaded.warnings]
        week = read_week(traffic_curve, warnings) if traffic_curve else usual_week()
        print_warnings(warnings)
        scenario = Scenario(
            begins // INTERVAL_SECONDS * INTERVAL_SECONDS,
            days,
            requests,
            week,
            seed,
            shocks,
            first_price_share,
            tell_prices,
            fatigue,
            billing=Billing(BillingDelays(billing_delays), Notices(notices), unbilled_share),
        )
        if data_dir:
            read_settings(data_dir=data_dir).make_data_dir()
            if any(data_dir.iterdir()):
                fail(f"--data-dir: {data_dir} is not empty; a simulation needs a folder of its own")
            store_catalog(objects_of(loaded, load_context), path.name, data_dir)
        histories = {}
        for name in strategies or [""]:
            with simulation_options.progress_of(
                name or "simulating", days * DAY_SECONDS
            ) as progress:
                histories[name or "as configured"] = exchange.simulate(
                    loaded, scenario, name, progress, data_dir
                )
        results = [summarise(history, name) for name, history in histories.items()]
        tables = {"Scores, over line items and days": score_tables.overall(results, days)}
        tables |= {
            f"Line items, {r['strategy']}": score_tables.by_line_item(r["line_items"])
            for r in results
        }
        tables |= {
            f"Insertion orders, {r['strategy']}": score_tables.by_line_item(orders, "order")
            for r in results
            if (orders := r["insertion_orders"])
        }
        if report:
            from app.simulation.report import write_report

            write_report(report, f"Simulation of {path.name}, seed {seed}", histories, tables)
    if as_json:
        print_json({"seed": seed, "days": days, "strategies": results})
    else:
        for heading, table in reversed(tables.items()):
            print(f"\n{heading}")
            print_table(table)
    for note in score_tables.supply_notes(results, requests, days):
        print(f"\n{textwrap.fill(note, 100)}", file=sys.stderr if as_json else sys.stdout)
