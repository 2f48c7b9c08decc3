"""`bidder init`."""

import shlex
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from app.cli.common import fail

_FILES = ("catalog.yaml", "models/clicks.bonsai", "request.json")
_NEXT_STEPS = """\
bidder explain --config catalog.yaml request.json    # shows how the request is priced
bidder serve --config catalog.yaml                   # serves bids, and the console
curl localhost:8080/bid -d @request.json             # from another terminal"""

Folder = Annotated[
    Path, typer.Argument(metavar="[DIR]", help="The folder to write in. It is made if need be.")
]


def init(folder: Folder = Path()) -> None:
    """Write a starter catalog, its model and a bid request. No file is overwritten."""
    written: list[Path] = []
    try:
        for path in (folder / name for name in _FILES):
            if path.exists() or path.is_symlink():
                fail(f"{path} exists already, so nothing was written; give another folder")
        for name in _FILES:
            (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
            with path.open("xb") as file:
                written.append(path)
                file.write((files("app.cli") / "starter" / name).read_bytes())
    except OSError as error:
        for path in written:
            path.unlink(missing_ok=True)
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        fail(f"cannot write in {error.filename or folder}: {cause}")
    steps = [f"cd {shlex.quote(str(folder))}"] * (folder != Path()) + _NEXT_STEPS.splitlines()
    typer.echo("".join(f"wrote {path}\n" for path in written))
    typer.echo("\n    ".join(["Next:", *steps]))
