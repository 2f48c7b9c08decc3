"""Rewrites the parts of the manual that are generated from the code. `make docs` runs it."""

import re
from functools import partial

import typer

from app.cli.commands import cli
from app.logs import schema
from app.metrics.definitions import METRICS
from bidder_core.features import ALIASES, FEATURES, FeatureKind, Ref, Scope
from bidder_core.reasons import MEANINGS, Reason
from tests.support.doc_pages import DOCS

_PLACEHOLDERS = {"int": "N", "float": "X", "str": "TEXT", "path": "PATH", "datetime": "TIME"}


def _table(header, rows):
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in rows]
    return "\n".join([f"| {' | '.join(header)} |", "|---" * len(header) + "|", *lines])


def _code(names):
    return ", ".join(f"`{name}`" for name in names)


def _written(feature):
    return f"`{Ref(feature.name, 'ID' if feature.keyed else None)}`"


def _values(feature):
    if feature.choices:
        ids = {text: f" ({number})" for text, number in feature.ids.items()}
        return ", ".join(f'`"{text}"`{ids.get(text, "")}' for text in feature.choices)
    if feature.kind is FeatureKind.NUMBER and feature.high != float("inf"):
        return f"number, {feature.low:g} to {feature.high:g}"
    ids = ", ".join(f"{text} {number}" for text, number in feature.ids.items())
    return feature.kind.name.lower() + (f"; ids: {ids}" if ids else "")


def _features():
    sourced = [f for f in FEATURES.values() if f.scope is not Scope.NOBODY]
    rows = [(_written(f), _values(f), f.source) for f in sourced]
    return _table(("Feature", "Values", "Source"), rows)


def _unsourced_features():
    unsourced = [f for f in FEATURES.values() if f.scope is Scope.NOBODY]
    return _table(("Feature", "Values"), [(_written(f), _values(f)) for f in unsourced])


def _aliases():
    spellings = {name: [a for a, to in ALIASES.items() if to == name != a] for name in FEATURES}
    rows = [(f"`{name}`", _code(others)) for name, others in spellings.items() if others]
    return _table(("Feature", "Also written"), rows)


def _reasons():
    rows = [(f"`{r.label}`", MEANINGS[r]) for r in Reason if r is not Reason.BID]
    return _table(("Reason", "Meaning"), rows)


def _metrics():
    rows = [(f"`{m.name}`", m.kind, _code(m.labels), m.help) for m in METRICS]
    return _table(("Metric", "Type", "Labels", "Meaning"), rows)


def _columns(table):
    rows = [(f"`{name}`", kind, meaning) for name, kind, meaning in schema.TABLES[table]]
    return _table(("Column", "Type", "Meaning"), rows)


def _spelling(parameter, context):
    """Return a parameter as it is typed, such as `--days N`, `--auction second|first` or `FILE`."""
    if parameter.param_type_name == "argument":
        return parameter.name.upper() + ("..." if parameter.nargs == -1 else "")
    flags, _, value = parameter.get_help_record(context)[0].removesuffix(">").partition(" <")
    kind = re.sub(r"list\[|\]| range", "", value)
    return f"{flags} {_PLACEHOLDERS.get(kind, kind)}".rstrip()


def _default(parameter):
    if parameter.required:
        return "required"
    if isinstance(parameter.show_default, str):
        return re.sub(r"--[\w-]+", r"`\g<0>`", parameter.show_default)
    if parameter.default is None or parameter.default is False:
        return ""
    return str(parameter.default)


def _meaning(parameter):
    text = re.sub(r"--[\w-]+", r"`\g<0>`", parameter.help)
    low, high = parameter.min, parameter.max
    return text if low is None or high is None else f"{text} From {low:,} to {high:,}."


def _command(name, command):
    context = typer.Context(command)
    spelt = {parameter: _spelling(parameter, context) for parameter in command.params}
    usage = [f"bidder {name}", *(text for parameter, text in spelt.items() if parameter.required)]
    if not all(parameter.required for parameter in command.params):
        usage.append("[OPTIONS]")
    parts = [f"## `bidder {name}`", f"    {' '.join(usage)}", command.help]
    if rows := [(f"`{text}`", _default(p), _meaning(p)) for p, text in spelt.items()]:
        parts.append(_table(("Parameter", "Default", "Meaning"), rows))
    return "\n\n".join(parts)


def _commands():
    commands = typer.main.get_command(cli).commands
    return "\n\n".join(
        _command(name, command) for name, command in commands.items() if not command.hidden
    )


TABLES = {
    "reference/logs.md": {table: partial(_columns, table) for table in schema.TABLES},
    "reference/features.md": {
        "features": _features,
        "unsourced": _unsourced_features,
        "aliases": _aliases,
    },
    "reference/no-bid-reasons.md": {"reasons": _reasons},
    "reference/metrics.md": {"metrics": _metrics},
    "reference/commands.md": {"commands": _commands},
}


def refreshed(page, text):
    """Return the page's text with each generated part rewritten between its two markers."""
    for name, write in TABLES[page].items():
        start, end = f"<!-- {name}: written by `make docs` -->", f"<!-- end of {name} -->"
        parts = re.split(f"{re.escape(start)}.*?{re.escape(end)}", text, flags=re.DOTALL)
        if len(parts) != 2:
            raise ValueError(f"docs/{page} must have {start} and {end}, once")
        text = f"{start}\n\n{write()}\n\n{end}".join(parts)
    return text


if __name__ == "__main__":
    for page in TABLES:
        path = DOCS / page
        path.write_text(refreshed(page, path.read_text(encoding="utf-8")), encoding="utf-8")
