"""`bidder check`."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli.common import AsJson, print_json
from app.common.file_kinds import FileKind
from app.common.text_files import Diagnostic, InputError, printable

_CATALOG_OR_MODEL = FileKind("a catalog or a model")


def _diagnose(path: Path) -> list[Diagnostic]:
    """Return a file's errors and warnings, whether it is a catalog or a model."""
    from app.catalog.load.custom_models import check_model_file
    from app.catalog.load.ensemble_files import holds_ensemble
    from app.catalog.load.loader import load_catalog
    from app.catalog.load.source_files import is_json, read_document
    from app.catalog.load.validation import REQUIRED_SECTIONS
    from bidder_core.models.kinds import MODEL_KINDS, kind_of_file

    kind = kind_of_file(path.name)
    try:
        if holds_ensemble(path):
            return check_model_file(path)
        if path.name.lower().endswith(MODEL_KINDS[kind].file_ending) and not is_json(path):
            return check_model_file(path)
        if is_json(path):
            document = read_document(path, _CATALOG_OR_MODEL)
            if not (isinstance(document.data, dict) and document.data.keys() & REQUIRED_SECTIONS):
                return check_model_file(path)
        return load_catalog(path).warnings
    except InputError as error:
        return list(error.diagnostics)


def check(
    files: Annotated[
        list[Path],
        typer.Argument(help="Catalogs, .bonsai trees, logit .json files and tree ensembles."),
    ],
    as_json: AsJson = False,
) -> None:
    """Report every fault in the files. Exits 1 if there is an error; warnings do not fail."""
    found = {path: sorted(set(_diagnose(path))) for path in files}
    failed = {path for path, diagnostics in found.items() if any(d.is_error for d in diagnostics)}
    if as_json:
        listed = [
            {
                "file": d.file,
                "line": d.line,
                "column": d.column,
                "severity": d.severity,
                "message": d.message,
            }
            for diagnostics in found.values()
            for d in diagnostics
        ]
        print_json({"ok": not failed, "diagnostics": listed})
    else:
        for path, diagnostics in found.items():
            for diagnostic in diagnostics:
                typer.echo(str(diagnostic))
            if path not in failed:
                typer.echo(printable(f"{path}: ok"))
    raise typer.Exit(1 if failed else 0)
