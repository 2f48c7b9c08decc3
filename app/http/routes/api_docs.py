"""`/docs`: the OpenAPI document as one page, with no script and nothing from another host."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from html import escape

from app.common.types import Json

POLICY = "default-src 'none'; style-src 'unsafe-inline'"

_STYLE = """
:root { color-scheme: light dark; --faint: #8884; --link: light-dark(#0b5cad, #7db7f5) }
body { font: 16px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 0 auto; padding: 1rem }
a { color: var(--link) }
h2 { margin-top: 2.5rem; text-transform: capitalize }
nav a { margin-right: 1rem; white-space: nowrap; display: inline-block }
details { border-top: 1px solid var(--faint); padding: .5rem 0 }
summary { cursor: pointer; overflow-wrap: anywhere }
summary b { display: inline-block; width: 4.5rem; font-size: .85em }
summary span { opacity: .7; margin-left: .5rem }
code, pre { font: .9em ui-monospace, monospace }
pre { background: #8882; padding: .75rem; overflow-x: auto }
table { border-collapse: collapse; display: block; overflow-x: auto; margin: .5rem 0 }
th, td { text-align: left; vertical-align: top; padding: .25rem 1.5rem .25rem 0 }
tr + tr { border-top: 1px solid var(--faint) }
"""
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": "&gt;", "maximum": "≤", "exclusiveMaximum": "&lt;"}


def _prose(text: str) -> str:
    """Escape a description, and set what it has in backticks as code."""
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(text))


def _type(schema: Json) -> str:
    """Describe a schema's type in a few words of HTML."""
    if "$ref" in schema:
        name = escape(schema["$ref"].rpartition("/")[2])
        return f'<a href="#{name}">{name}</a>'
    if choices := schema.get("anyOf") or schema.get("oneOf"):
        return " or ".join(_type(choice) for choice in choices if choice.get("type") != "null")
    if values := schema.get("enum") or ([schema["const"]] if "const" in schema else ()):
        return ", ".join(f"<code>{escape(str(value))}</code>" for value in values)
    if schema.get("type") == "array":
        return f"list of {_type(schema.get('items') or {})}"
    if members := schema.get("properties"):
        return "{" + ", ".join(f"{escape(key)}: {_type(v)}" for key, v in members.items()) + "}"
    bounds = (f" {sign} {schema[key]:g}" for key, sign in _BOUNDS.items() if key in schema)
    return escape(str(schema.get("type", "anything"))) + "".join(bounds)


def _table(head: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    body = "".join("<tr><td>" + "<td>".join(row) for row in rows)
    return body and f"<table><tr><th>{'<th>'.join(head)}{body}</table>"


def _member(name: str, schema: Json, is_required: bool, description: str) -> tuple[str, ...]:
    """Return the cells of a table's row for one key or parameter."""
    default = "" if schema.get("default") is None else escape(json.dumps(schema["default"]))
    need = "required" if is_required else default if len(default) < 40 else ""
    return f"<code>{escape(name)}</code>", _type(schema), need, _prose(description)


def _content(described: Json) -> Json:
    content: Json = described.get("content", {}).get("application/json", {})
    return content


def _operation(method: str, path: str, operation: Json) -> Iterator[str]:
    """Yield the HTML of one route."""
    yield f"<details><summary><b>{method.upper()}</b> <code>{escape(path)}</code>"
    yield f"<span>{escape(operation.get('summary', '').capitalize())}</span></summary>"
    yield f"<p>{_prose(operation.get('description', ''))}</p>"
    parameters = (
        (p["in"], *_member(p["name"], p["schema"], p.get("required"), p.get("description", "")))
        for p in operation.get("parameters", ())
    )
    yield _table(("In", "Parameter", "Type", "Default", ""), parameters)
    if body := _content(operation.get("requestBody", {})):
        yield f"<p>Body: {_type(body['schema'])}</p>"
        if "example" in body:
            yield f"<pre>{escape(json.dumps(body['example'], indent=2))}</pre>"
    answers = (
        (
            status,
            _prose(answer["description"]),
            _type(s) if (s := _content(answer).get("schema")) else "",
        )
        for status, answer in sorted(operation["responses"].items())
    )
    yield _table(("Status", "Meaning", "Body"), answers) + "</details>"


def _schema(name: str, schema: Json) -> str:
    """Return the HTML of one named schema."""
    members = (
        _member(key, member, key in schema.get("required", ()), member.get("description", ""))
        for key, member in schema.get("properties", {}).items()
    )
    shape = _table(("Key", "Type", "Default", ""), members) or f"<p>{_type(schema)}</p>"
    about = _prose(schema.get("description", ""))
    return f'<h3 id="{escape(name)}">{escape(name)}</h3><p>{about}</p>{shape}'


def reference_page(document: Json) -> str:
    """Return an OpenAPI document as one HTML page."""
    by_tag: dict[str, list[str]] = defaultdict(list)
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            by_tag[operation.get("tags", ["other"])[0]] += _operation(method, path, operation)
    by_tag["schemas"] = [
        _schema(*named) for named in sorted(document["components"]["schemas"].items())
    ]
    title = escape(f"{document['info']['title']} {document['info']['version']}")
    links = "".join(f'<a href="#{escape(tag)}">{escape(tag)}</a>' for tag in by_tag)
    sections = (f'<h2 id="{escape(t)}">{escape(t)}</h2>{"".join(v)}' for t, v in by_tag.items())
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>{_STYLE}</style><h1>{title}</h1>"
        "<p>Routes under <code>/api/v1</code> need <code>Authorization: Bearer TOKEN</code>."
        ' For tools, this page is also <a href="openapi.json">openapi.json</a>.</p>'
        f"<nav>{links}</nav>{''.join(sections)}</html>"
    )
