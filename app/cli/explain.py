"""`bidder explain`."""

import asyncio
import sys
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from app.cli.common import AsJson, Config, fail, print_json, read_settings, user_errors
from app.cli.explain_table import print_table
from app.common.text_files import encoding_of


def explain(
    request: Annotated[Path, typer.Argument(help="An OpenRTB request; - reads standard input.")],
    config: Config = None,
    exchange: Annotated[str, typer.Option(help="The exchange that sent the request.")] = "default",
    line_item: Annotated[
        list[int] | None, typer.Option(metavar="ID", help="Show only this line item.")
    ] = None,
    at: Annotated[
        str | None, typer.Option(help="The time of the request, in ISO 8601.", show_default="now")
    ] = None,
    seed: Annotated[
        int, typer.Option(help="The seed for random features, creatives and ties.")
    ] = 0,
    as_json: AsJson = False,
) -> None:
    """Show every factor of each line item's bid, or the rule that stopped it.

    It runs the server's engine as on a first start: with no spend, history or learning.
    """
    from app.catalog.load.loader import example_catalog
    from app.control.build import assemble
    from app.engine import explain as explainer
    from app.engine.serving.catalog import prepare_catalog
    from app.ledger.sqlite import SqliteLedger
    from app.openrtb.repair import MalformedError

    settings, now = read_settings(config=config), _epoch_seconds(at)
    with user_errors():
        body = _read_body(request)
        catalog = prepare_catalog(settings.config or example_catalog())
    if exchange not in catalog.exchanges:
        known = " or ".join(catalog.exchanges)
        fail(f"the catalog has no exchange '{exchange}'; give --exchange {known}")
    if unknown := set(line_item or ()) - {item.id for item in catalog.compiled.line_items}:
        fail(f"the catalog has no line item {min(unknown)}")
    url = settings.public_url or settings.listening_url(settings.port)
    control = assemble(catalog, SqliteLedger(), public_url=url, clock=lambda: now, seed=seed)
    asyncio.run(control.install(catalog))
    control.ledger.close()
    try:
        result = explainer.explain(control.bidder, body, control.bidder.endpoints[exchange])
    except MalformedError as error:
        fail(f"{request}: the server would answer 400: {error}")
    for impression in result["impressions"] if line_item else ():
        impression["line_items"] = [
            i for i in impression["line_items"] if i["id"] in (line_item or ())
        ]
    if as_json:
        print_json(result)
    else:
        print_table(result)


def _read_body(path: Path) -> bytes:
    """Return the request in UTF-8, as an exchange would send it, however the file was saved."""
    from app.openrtb.request import MAX_BODY_BYTES

    with sys.stdin.buffer if str(path) == "-" else path.open("rb") as file:
        body = file.read(4 * MAX_BODY_BYTES + 8)
    if body.startswith(b"\n") and not body.lstrip().startswith(b"{") and body.strip():
        return _protobuf_as_json(path, body)
    if (encoding := encoding_of(body)) != "utf-8":
        body = body.decode(encoding, errors="replace").encode()
    if len(body) > MAX_BODY_BYTES:
        fail(f"{path}: the server would answer 413: a request has at most {MAX_BODY_BYTES:,} bytes")
    return body.removesuffix(b"\x1a")


def _protobuf_as_json(path: Path, body: bytes) -> bytes:
    """Return a request that was saved as protobuf, which starts with the key of its id."""
    import msgspec

    from app.engine.dialects.table import REQUEST_SCHEMA
    from app.openrtb.decoding import inflated
    from app.openrtb.protobuf_decoding import ProtobufDecoder
    from app.openrtb.repair import MalformedError

    try:
        return msgspec.json.encode(ProtobufDecoder(REQUEST_SCHEMA).decode(inflated(body)))
    except MalformedError as error:
        fail(f"{path}: it is not JSON, and as protobuf the server would refuse it: {error}")


def _epoch_seconds(text: str | None) -> float:
    """Parse `--at`, which is in UTC unless it has an offset, and is now by default."""
    if text is None:
        return time.time()
    try:
        instant = datetime.fromisoformat(text)
    except ValueError:
        fail(f"--at: expected a time like 2027-01-31T09:00:00Z, found '{text}'")
    if not 1970 < instant.year < 2100:
        fail("--at: expected a year from 1971 to 2099")
    return instant.replace(tzinfo=instant.tzinfo or UTC).timestamp()
