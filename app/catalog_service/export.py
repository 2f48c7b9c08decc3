"""Writes a stored catalog as one file that needs no other.

The YAML is written here because ruamel.yaml takes about a minute for 1,000 modelled line items,
and no new version is followed meanwhile.
"""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec

from app.catalog.load.list_files import parse_list
from app.catalog.load.targeting import LISTED_FEATURES
from app.catalog.load.validation import REQUIRED_SECTIONS, SECTIONS
from app.catalog.stored_objects import FILES, Entry, document_of, without_secrets
from app.common.types import Json
from bidder_core.features import find_targeted
from bidder_core.models.kinds import JSON_SOURCE_KEYS

_PLAIN = re.compile(r"(?!(?:true|false|null|yes|no|on|off|y|n)\Z)[a-z]([\w ./-]*\w)?", re.I | re.A)
_UNPRINTABLE = "\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff"
_ESCAPED = re.compile(f"[{_UNPRINTABLE}]")
_NOT_FOR_A_BLOCK = re.compile(f"[\0-\x08\x0b-\x1f{_UNPRINTABLE}]|\\A\\s|\\s\\n\\Z|[ \t]\\Z")


def exported(objects: Mapping[str, Entry], *, has_secrets: bool) -> Json:
    """Return the catalog as one document, with each list file's values where it was named."""

    def inlined(data: Json, feature: str, **value_keys: str) -> Json:
        data = dict(data)
        for file_key in value_keys.keys() & data.keys():
            name, key = data.pop(file_key), value_keys[file_key]
            listed = parse_list(Path(name), objects[f"{FILES}/{name}"].data, feature)
            data[key] = [*data.get(key, ()), *(value for _, value in listed.values)]
        return data

    def with_rules_inlined(item: Json) -> Json:
        rules = {
            name: inlined(
                rule, find_targeted(name).name, include_file="include", exclude_file="exclude"
            )
            for name, rule in item.get("targeting", {}).items()
        }
        return item | {"targeting": rules} if rules else item

    document = document_of(objects)
    document["line_items"] = [*map(with_rules_inlined, document["line_items"])]
    for name, feature in LISTED_FEATURES.items():
        document[f"{name}s"] = [inlined(d, feature, file="values") for d in document[f"{name}s"]]
    for section in () if has_secrets else SECTIONS:
        document[section] = [without_secrets(f"{section}/", item) for item in document[section]]
    return {
        key: value for key, value in document.items() if value != [] or key in REQUIRED_SECTIONS
    }


def _json(value: Any) -> str:
    """Return a value as one line of JSON, with what YAML cannot hold escaped."""
    text = msgspec.json.format(msgspec.json.encode(value), indent=0).decode()
    return _ESCAPED.sub(lambda match: f"\\u{ord(match[0]):04x}", text)


def _flow(value: Any) -> str:
    """Return a value in YAML's flow style, with quotes only where they are needed."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flow(k)}: {_flow(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    return value if isinstance(value, str) and _PLAIN.fullmatch(value) else _json(value)


def _members(data: Json, indent: str) -> Iterator[str]:
    """Yield the lines of a mapping. Text of several lines becomes a literal block."""
    for key, value in data.items():
        start = f"{indent}{_flow(key)}:"
        if isinstance(value, str) and "\n" in value and not _NOT_FOR_A_BLOCK.search(value):
            yield f"{start} |" if value.endswith("\n") else f"{start} |-"
            yield from (line and f"{indent}  {line}" for line in value.rstrip("\n").split("\n"))
        elif key in ("targeting", "id_map", "taxonomy_files") and value:
            yield start
            yield from (f"{indent}  {_flow(name)}: {_flow(rule)}" for name, rule in value.items())
        else:
            yield f"{start} {_json(value) if key in JSON_SOURCE_KEYS else _flow(value)}"


def as_yaml(document: Json) -> str:
    """Return an exported catalog as YAML."""
    lines: list[str] = []
    for key, value in document.items():
        if key not in SECTIONS or not value:
            lines += _members({key: value}, "")
            continue
        lines += "", f"{key}:"
        for item in value:
            first, *rest = _members(item, "    ")
            lines += f"  - {first.lstrip()}", *rest
    return "\n".join(lines).lstrip("\n") + "\n"
