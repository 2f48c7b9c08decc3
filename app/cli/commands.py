"""The table of commands."""

from importlib.metadata import version
from typing import Annotated

import typer

from app.cli import (
    accept_loss,
    check,
    demo,
    explain,
    forecast,
    init,
    ledger,
    replay,
    report,
    segments,
    serve,
    simulate,
    train,
)

cli = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
cli.command()(init.init)
cli.command()(serve.serve)
cli.command()(demo.demo)
cli.command()(check.check)
cli.command()(explain.explain)
cli.command()(simulate.simulate)
cli.command()(replay.replay)
cli.command()(forecast.forecast)
cli.command()(report.report)
cli.command()(train.train)
cli.command()(segments.segments)
cli.command()(ledger.audit)
cli.command()(ledger.backup)
cli.command()(accept_loss.accept_loss)
cli.command()(ledger.rotate_key)
cli.command()(serve.warm)


@cli.command("help", hidden=True)
def show_help(context: typer.Context, command: Annotated[str, typer.Argument()] = "") -> None:
    """Print the help of one command, or the list of commands."""
    cli([*command.split(), "--help"], prog_name=context.find_root().info_name)


@cli.callback(invoke_without_command=True)
def bidder(
    show_version: Annotated[
        bool, typer.Option("--version", "-V", help="Print the version.")
    ] = False,
) -> None:
    """An OpenRTB bidder with custom models, pacing and an exact ledger."""
    if show_version:
        print(version("rtb-bidder"))
        raise typer.Exit
