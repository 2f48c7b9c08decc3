"""Writes a report as one HTML file with charts, which needs no network."""

import html
from importlib.resources import files
from pathlib import Path
from string import Template

import orjson
from plotly.offline import get_plotlyjs

from app.common.types import TextTable


def html_table(table: TextTable) -> str:
    """Return a table as HTML, with its text escaped."""
    head, *rows = ([html.escape(cell) for cell in row] for row in table)
    body = "".join("<tr><td>" + "</td><td>".join(row) + "</td></tr>" for row in rows)
    return (
        f'<div class="scroll"><table><tr><th>{"</th><th>".join(head)}</th></tr>{body}</table></div>'
    )


def write_page(path: Path, package: str, title: str, data: object, **markup: str) -> None:
    """Write a page whose body is the package's `report.html`, filled with `markup` and `data`."""
    script = orjson.dumps(data, option=orjson.OPT_SERIALIZE_NUMPY).decode().replace("<", "\\u003c")
    body, frame = (
        Template(file.read_text("utf-8"))
        for file in (files(package) / "report.html", files("app.analysis") / "html_report.html")
    )
    page = frame.substitute(
        title=html.escape(title), plotly=get_plotlyjs(), body=body.substitute(markup, data=script)
    )
    path.write_text(page, "utf-8", errors="replace")
