"""YAML and JSON files as data that can say on which line each value stands."""

import json
import re
from bisect import bisect_right
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import orjson
from ruamel.yaml import YAML
from ruamel.yaml.constructor import SafeConstructor
from ruamel.yaml.error import YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from app.catalog.load import typed_numbers, yaml_errors
from app.common.code_pages import ambiguity, as_western, is_ambiguous
from app.common.file_kinds import FileKind
from app.common.text_files import MAX_FAULTS, Diagnostic, InputError, read_text, refuse_other_text

MAX_JSON_BYTES = 256 * 2**20
MAX_YAML_BYTES = 16 * 2**20
MAX_YAML_VALUES = 5_000_000
"""With every alias expanded."""
MAX_YAML_DEPTH = 64

Location = tuple[str | int, ...]
"""The keys and list indexes that lead to a value."""

_JSON_SPACE = re.compile(r"[\s,:]*")
_JSON_KEY_END = re.compile(r'"\s*:')
_JSON_TOKEN = re.compile(r'[{}]|(?P<string>"(?:[^"\\]++|\\.)*+")(?P<colon>\s*:)?')
_JSON_SLIPS = (
    (("//", "/*", "#"), "JSON has no comments"),
    (("NaN", "Inf", "-In"), "JSON has no NaN or Infinity"),
    (("'", "“"), "JSON needs straight double quotes"),
    (("```",), "remove the lines of ``` around it"),
)
_PLAIN_INTEGER = re.compile(r"0|-?[1-9]\d{0,30}")


class Block(NamedTuple):
    """Where the lines of a YAML `|` block stand in its file."""

    lines_before: int
    indent: int


class Document:
    def __init__(self, file: str, text: str, data: Any) -> None:
        self.file, self.text, self.data = file, text, data
        self.warnings: list[Diagnostic] = []

    def diagnostic(self, location: Location, message: str, is_error: bool = True) -> Diagnostic:
        """Return a diagnostic at a value, or at its nearest ancestor that is in the file."""
        return self._diagnostic_at(self._offset(location), message, is_error)

    def _diagnostic_at(self, offset: int, message: str, is_error: bool = True) -> Diagnostic:
        """Return a diagnostic at an offset in the text."""
        line = bisect_right(self._line_starts, offset)
        column = offset - self._line_starts[line - 1] + 1
        return Diagnostic(self.file, line, column, message, is_error)

    def block(self, location: Location) -> Block | None:
        """Return where a string's own lines stand, if they are lines of the file."""
        return None

    def written(self, location: Location) -> str:
        """Return a value as a person typed it, or an empty text if that is not known."""
        return ""

    def _offset(self, location: Location) -> int:
        """Return the offset in the text of a location's key or list item."""
        raise NotImplementedError

    @cached_property
    def _line_starts(self) -> list[int]:
        return [0, *(match.end() for match in re.finditer("\n", self.text))]


def _key_count(text: str) -> int:
    """Count the keys in a JSON text, including whatever looks like one inside its strings."""
    return len(_JSON_KEY_END.findall(text))


class JsonDocument(Document):
    """Positions are found only when asked for, so that a clean file is never walked in Python."""

    def __init__(self, file: str, text: str) -> None:
        try:
            super().__init__(file, text, orjson.loads(text))
        except orjson.JSONDecodeError as error:
            cause = f"invalid JSON: {error.msg}"
            found = text[error.pos : error.pos + 3]
            cause += next(
                (f"; {hint}" for start, hint in _JSON_SLIPS if found.startswith(start)), ""
            )
            if typed_numbers.COMMA_IN_A_NUMBER.search(text[max(error.pos - 24, 0) : error.pos + 2]):
                cause += f"; {typed_numbers.COMMA_ADVICE}"
            raise InputError(Diagnostic(file, error.lineno, error.colno, cause)) from None
        self._members: dict[int, dict[str | int, tuple[int, int]]] = {}
        try:
            rewritten = orjson.dumps(self.data).decode()
        except orjson.JSONEncodeError:
            raise InputError(self.diagnostic((), "invalid JSON: it is nested too deeply")) from None
        # orjson keeps the last of two equal keys in silence, and then fewer keys come back out.
        if _key_count(text) != rewritten.count('":') and (repeats := [*self._repeated_keys()]):
            raise InputError(*repeats)

    def _repeated_keys(self) -> Iterator[Diagnostic]:
        """Yield an error for each key that its object has already."""
        open_objects: list[set[str]] = []
        for token in _JSON_TOKEN.finditer(self.text):
            if token[0] == "{":
                open_objects.append(set())
            elif token[0] == "}":
                open_objects.pop()
            elif token["colon"]:
                key = orjson.loads(token["string"])
                if key in open_objects[-1]:
                    yield self._diagnostic_at(token.start(), f"the key '{key[:80]}' is given twice")
                open_objects[-1].add(key)

    def _offset(self, location: Location) -> int:
        label = value = self._skip_space(0)
        for step in location:
            if value not in self._members:
                self._members[value] = dict(self._scan(value))
            if step not in self._members[value]:
                break
            label, value = self._members[value][step]
        return label

    def _skip_space(self, offset: int) -> int:
        match = _JSON_SPACE.match(self.text, offset)
        return match.end() if match else offset

    def _scan(self, start: int) -> Iterator[tuple[str | int, tuple[int, int]]]:
        """Yield each member of the container at `start`, with its key's and value's offsets."""
        if self.text[start] not in "[{":
            return
        decoder = json.JSONDecoder()
        offset, index = self._skip_space(start + 1), 0
        while self.text[offset] not in "]}":
            key, label = index, offset
            if self.text[start] == "{":
                key, offset = decoder.raw_decode(self.text, offset)
                offset = self._skip_space(offset)
            yield key, (label, offset)
            offset = self._skip_space(decoder.raw_decode(self.text, offset)[1])
            index += 1


class _Constructor(SafeConstructor):
    """Leaves dates, and numbers like `007`, as text: the schema knows what they stand for."""

    def integer_or_text(self, node: ScalarNode) -> int | str:
        return int(node.value) if _PLAIN_INTEGER.fullmatch(node.value) else str(node.value)


_Constructor.add_constructor("tag:yaml.org,2002:int", _Constructor.integer_or_text)
_Constructor.add_constructor("tag:yaml.org,2002:timestamp", _Constructor.construct_yaml_str)


class YamlDocument(Document):
    def __init__(self, file: str, text: str) -> None:
        yaml = YAML(typ="safe", pure=True)
        yaml.Constructor = _Constructor
        yaml.max_depth = MAX_YAML_DEPTH
        yaml.composer.warn_double_anchors = False  # The warning would print both lines.
        try:
            self._root = yaml.compose(text)
            if self._root is not None and _expanded_size(self._root, {}) > MAX_YAML_VALUES:
                raise YAMLError(f"its aliases expand to more than {MAX_YAML_VALUES:,} values")
            if self._root is not None and typed_numbers.COMMA_IN_A_NUMBER.search(text):
                typed_numbers.join_split_numbers(self._root, set())
            data = self._root and yaml.constructor.construct_document(self._root)
        except (YAMLError, ValueError, LookupError, TypeError, RecursionError) as error:
            mark = getattr(error, "problem_mark", None)
            line, column = (mark.line + 1, mark.column + 1) if mark else (1, 1)
            cause = f"invalid YAML: {yaml_errors.describe(error)}"
            if text.lstrip().startswith("```"):
                cause = "invalid YAML: remove the lines of ``` around it"
            hint = _no_break_space_hint(text, line)
            raise InputError(Diagnostic(file, line, column, cause[:300] + hint)) from None
        super().__init__(file, text, data)

    def block(self, location: Location) -> Block | None:
        node = self._find(location)[1]
        if not isinstance(node, ScalarNode) or node.style != "|":
            return None
        lines_before = node.start_mark.line + 1
        in_file = self.text[self._line_starts[lines_before - 1] : node.end_mark.index]
        for outer, inner in zip(in_file.split("\n")[1:], node.value.split("\n"), strict=False):
            if inner:
                return Block(lines_before, len(outer) - len(inner))
        return None

    def written(self, location: Location) -> str:
        node = self._find(location)[1]
        return str(node.value) if isinstance(node, ScalarNode) else ""

    def _offset(self, location: Location) -> int:
        label = self._find(location)[0]
        return 0 if label is None else int(label.start_mark.index)

    def _find(self, location: Location) -> tuple[Node | None, Node | None]:
        """Return the nodes of a location's key and value, or those of its nearest ancestor."""
        label = node = self._root
        for step in location:
            if isinstance(node, MappingNode):
                found = [pair for pair in node.value if pair[0].value == str(step)]
            elif isinstance(node, SequenceNode) and isinstance(step, int):
                found = [(item, item) for item in node.value[step : step + 1]]
            else:
                found = []
            if not found:
                break
            label, node = found[-1]
        return label, node


def _no_break_space_hint(text: str, error_line: int) -> str:
    """Return a hint if the error is near a no-break space, which YAML takes for a letter."""
    lines = text.split("\n", error_line)
    for number in range(max(error_line - 1, 1), min(error_line, len(lines)) + 1):
        if "\u00a0" in lines[number - 1]:
            return f"; line {number} has a no-break space (U+00A0) where a plain one may belong"
    return ""


def _expanded_size(node: Node, sizes: dict[int, int]) -> int:
    """Count the values in a node, with every alias expanded."""
    if isinstance(node, ScalarNode):
        return 1
    if id(node) not in sizes:
        sizes[id(node)] = MAX_YAML_VALUES  # An alias inside its own anchor never ends.
        pairs = node.value if isinstance(node, MappingNode) else [node.value]
        sizes[id(node)] = 1 + sum(_expanded_size(child, sizes) for p in pairs for child in p)
    return sizes[id(node)]


def is_json(path: Path) -> bool:
    """Return whether a file's name ends in `.json`."""
    return path.suffix.lower() == ".json"


def ambiguous_line(tree: str) -> tuple[int, str] | None:
    """Return the first line of a tree, comments aside, whose letters depend on the code page."""
    lines = enumerate(tree.split("\n"), 1) if is_ambiguous(tree) else ()
    used = ((number, line) for number, line in lines if not line.lstrip().startswith("#"))
    return next(((number, line) for number, line in used if is_ambiguous(line)), None)


def _ambiguous_values(document: Document, data: Any, at: Location) -> Iterator[Diagnostic]:
    """Yield a fault for each text whose letters depend on the code page.

    A name is only shown, so it is read as Windows-1252 and gets a warning.
    """
    for key, value in [*data.items()] if isinstance(data, dict) else enumerate(data):
        if isinstance(key, str) and is_ambiguous(key):
            yield document.diagnostic((*at, key), ambiguity(key))
        elif isinstance(value, dict | list):
            yield from _ambiguous_values(document, value, (*at, key))
        elif not (isinstance(value, str) and is_ambiguous(value)):
            continue
        elif key == "name":
            data[key] = as_western(value)
            cause = f"the file is not UTF-8, so this name may be shown wrongly: '{data[key][:40]}'"
            yield document.diagnostic((*at, key), cause, is_error=False)
        elif key == "bonsai" and ambiguous_line(value) is None:
            data[key] = as_western(value)
        else:
            is_secret = str(key).endswith(("secret", "_key"))
            cause = "this is not UTF-8; save the file as UTF-8" if is_secret else ambiguity(value)
            yield document.diagnostic((*at, key), cause)


def read_document(path: Path, expected: FileKind | None = None) -> Document:
    """Read a `.json` file as JSON, and any other as YAML 1.2. Raises InputError.

    With `expected`, a file of another kind gets one error that says what it is.
    """
    max_bytes = MAX_JSON_BYTES if is_json(path) else MAX_YAML_BYTES
    text = read_text(path, max_bytes, expected.name if expected else "")
    try:
        document = (JsonDocument if is_json(path) else YamlDocument)(str(path), text)
    except InputError:
        # A catalog or a logit model with a slip in its JSON needs the place of that slip.
        if expected and not (is_json(path) and text.lstrip().startswith(("{", "`"))):
            refuse_other_text(path, text, expected)
        raise
    if is_ambiguous(text) and isinstance(document.data, dict):
        found = list(_ambiguous_values(document, document.data, ()))
        if errors := [diagnostic for diagnostic in found if diagnostic.is_error]:
            raise InputError(*errors[:MAX_FAULTS])
        document.warnings = found
    return document
