"""`bidder demo`."""

from typing import Annotated

import typer

from app.cli.common import user_errors

Port = Annotated[
    int | None,
    typer.Option(
        min=0,
        max=65_535,
        help="The port to listen on. 0 takes any free port.",
        show_default="8080, if free",
    ),
]


def _announce(link: str) -> None:
    typer.echo("\nA simulated exchange is sending requests. This link signs in to the console:\n")
    typer.secho(f"    {link}\n", bold=True)
    typer.echo("Ctrl-C stops the demo and deletes its data.")


def demo(port: Port = None) -> None:
    """Run the server, a simulated exchange and the console, in a temporary folder."""
    with user_errors():
        from app.demo.session import run_demo

        run_demo(port, _announce)
