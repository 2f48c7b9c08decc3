"""`bidder explain`."""

import asyncio
import sys
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from app.cli.common import AsJson, Config, fail, print_json, read_settings, user_errors

Json = dict[str, Any]


def explain(
    request: Annotated[Path, typer.Argument(help="An OpenRTB request; - reads standard input.")],
    config: Config = None,
    exchange: Annotated[str, typer.Option(help="The exchange that sent it.")] = "default",
    line_item: Annotated[list[int] | None, typer.Option(help="Show only this line item.")] = None,
    at: Annotated[str | None, typer.Option(help="An ISO 8601 time.", show_default="now")] = None,
    seed: Annotated[int, typer.Option(help="For random features, creatives and ties.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Show every factor of each line item's bid, or the rule that stopped it.

    It runs the server's engine as on a first start: no spend, no history, cold multipliers.
    """
    from app.catalog.loading import example_catalog
    from app.control.assembly import assemble
    from app.engine import explain as explainer
    from app.engine.plan import prepare_plan
    from app.ledger.sqlite import SqliteLedger
    from app.openrtb.decoding import MAX_BODY_BYTES
    from app.openrtb.repair import MalformedError

    settings, now = read_settings(config=config), _epoch_seconds(at)
    with user_errors():
        with sys.stdin.buffer if str(request) == "-" else request.open("rb") as file:
            body = file.read(MAX_BODY_BYTES + 1)
        plan = prepare_plan(settings.config or example_catalog())
    if exchange not in plan.exchanges:
        known = " or ".join(plan.exchanges)
        fail(f"the catalog has no exchange '{exchange}'; give --exchange {known}")
    if unknown := set(line_item or ()) - {item.id for item in plan.compiled.line_items}:
        fail(f"the catalog has no line item {min(unknown)}")
    url = settings.public_url or settings.listening_url(settings.port)
    control = assemble(plan, SqliteLedger(), public_url=url, clock=lambda: now, seed=seed)
    asyncio.run(control.install(plan))
    control.books.close()
    try:
        result = explainer.explain(control.bidder, body, control.bidder.outlets[exchange])
    except MalformedError as error:
        fail(f"{request}: the server would answer 400: {error}")
    for impression in result["impressions"] if line_item else ():
        impression["line_items"] = [
            i for i in impression["line_items"] if i["id"] in (line_item or ())
        ]
    if as_json:
        print_json(result)
    else:
        _print_tables(result)


def _epoch_seconds(text: str | None) -> float:
    if text is None:
        return time.time()
    try:
        instant = datetime.fromisoformat(text)
    except ValueError:
        fail(f"--at: expected a time like 2027-01-31T09:00:00Z, found '{text}'")
    if not 1970 < instant.year < 2100:
        fail("--at: expected a year from 1971 to 2099")
    return instant.replace(tzinfo=instant.tzinfo or UTC).timestamp()


def _plain(text: str) -> Text:
    """Names and ids come from files and requests, so they must not steer the terminal."""
    return Text("".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text))


def _factors(item: Json) -> list[str]:
    lines = [
        f"creative {item['creative_id']}" + (f", deal {item['deal_id']}" if item["deal_id"] else "")
    ]
    for name, slot in item["slots"].items():
        source = "default" if slot["model"] is None else f"model {slot['model']}"
        leaf = f", leaf {slot['leaf_name']}" if slot["leaf_name"] else ""
        output = "" if slot["output"] is None else f" = {slot['output']:.10g}"
        lines.append(f"{name}{output} ({source}{leaf})")
    for needed, template in (
        ("view_rate", "p_view = {view_rate:.10g}"),
        (
            "value_cpm",
            "value {value_cpm:.10g} = EV {expected_value_cpm:.10g}"
            " x cadence {cadence:.10g} x modifier {bid_modifier:.10g}",
        ),
        ("revenue_cpm", "{revenue_type} revenue {revenue_cpm:.10g}"),
        ("uncapped_cpm", "{uncapped_cpm:.10g} after margins, fees and multiplier {multiplier:.6g}"),
        ("price_cpm", "price {price_cpm:.13g} after max_bid and rounding; floor {floor_cpm:.13g}"),
    ):
        if needed in item:
            lines.append(template.format_map(item))
    if item["is_learning"]:
        lines.append("EV rests on a prior, so cadence is at most 1")
    return lines


def _print_tables(result: Json) -> None:
    console = Console(width=None if sys.stdout.isatty() else 160, highlight=False)
    console.print(_plain(f"Request {result['request_id']}: {result['result']} ({result['why']})"))
    for impression in result["impressions"]:
        console.print(
            _plain(f"\nImpression {impression['id']}: {impression['result']} ({impression['why']})")
        )
        if objection := impression["privacy_objection"]:
            console.print(f"The user is not tracked, because of {objection}.")
        table = Table(
            "Line item", "Result", "Why, with amounts as CPMs", box=box.SIMPLE_HEAD, show_lines=True
        )
        items = sorted(
            impression["line_items"], key=lambda i: (i["result"] != "bid", -i.get("price_cpm", -1))
        )
        for item in items:
            is_bid = item["result"] == "bid"
            lines = ([] if is_bid else [item["why"]]) + (_factors(item) if "slots" in item else [])
            verdict = (
                Text(f"bid {item['price_cpm']:.13g}", "bold green") if is_bid else item["result"]
            )
            table.add_row(_plain(f"{item['id']} {item['name']}"), verdict, _plain("\n".join(lines)))
        console.print(table)
