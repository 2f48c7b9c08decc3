"""`bidder serve` and `bidder warm`."""

from typing import Annotated, Any

import typer

from app.cli.common import Config, DataDir, LedgerUrl, read_settings, user_errors


def _option(meaning: str, default: str) -> Any:
    return typer.Option(help=meaning, show_default=default)


def serve(
    config: Config = None,
    empty: Annotated[
        bool | None,
        typer.Option("--empty", help="Start with no campaigns, and make them in the console."),
    ] = None,
    host: Annotated[str | None, _option("The address to listen on.", "127.0.0.1")] = None,
    port: Annotated[
        int | None, _option("The port to listen on. 0 takes any free port.", "8080")
    ] = None,
    workers: Annotated[
        int | None, _option("The number of worker processes. Each uses one core.", "1")
    ] = None,
    data_dir: DataDir = None,
    ledger: LedgerUrl = None,
    public_url: Annotated[
        str | None,
        _option(
            "The URL at which exchanges and browsers reach the server.", "the listening address"
        ),
    ] = None,
    admin_port: Annotated[
        int | None,
        _option("Serve the API, the console and /metrics on this port, and not on --port.", "none"),
    ] = None,
    admin_host: Annotated[str | None, _option("The address for --admin-port.", "--host")] = None,
    log_format: Annotated[
        str | None, _option("The format of the server's own log: text or json.", "text")
    ] = None,
    frequency_entries: Annotated[
        int | None, _option("The number of entries in the frequency table.", "1048576")
    ] = None,
    journal_days: Annotated[
        float | None, _option("How many days the ledger keeps each event.", "7")
    ] = None,
    learning: Annotated[bool | None, _option("Learn the predictions and cadence.", "on")] = None,
    logs: Annotated[bool | None, _option("Write the Parquet logs.", "on")] = None,
    log_days: Annotated[
        float | None, _option("How many days the Parquet logs are kept.", "30")
    ] = None,
    log_file_seconds: Annotated[
        float | None, _option("The longest time before a logged row can be read.", "60")
    ] = None,
    fast_lane: Annotated[
        bool | None, _option("Answer bid requests and notices straight from the socket.", "on")
    ] = None,
) -> None:
    """Serve bids. Each option is also an environment variable: BIDDER_PORT, and so on."""
    settings = read_settings(**locals())
    with user_errors(settings.log_format):
        from app.server import startup

        startup.serve(settings)


def warm() -> None:
    """Compile the core into its disk cache, so that the first `serve` starts quickly."""
    with user_errors():
        from app.catalog.load.loader import example_catalog
        from app.engine.serving.catalog import prepare_catalog
        from app.server.startup import warm_up_kernels

        warm_up_kernels(prepare_catalog(example_catalog()))
