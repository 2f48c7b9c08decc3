"""Reads one line of Bonsai as a statement: the header of a block, or an entry of a leaf."""

import math
import re
import unicodedata
from typing import Any, NamedTuple

from bidder_core.features import Feature, FeatureKind, Ref, Vocabulary, suggestion
from bidder_core.models.bonsai.conditions import ConditionReader
from bidder_core.models.bonsai.lexer import Lexer, LineError
from bidder_core.models.bonsai.syntax import Compute

HEADERS = ("if", "elif", "else", "switch", "case", "default")
MAX_LEAF_NAME = 7
MAX_MACRO_BYTES = 100
MAX_CREATIVE_WEIGHT = 1000

_BUILT_IN_MACRO = re.compile(
    r"(AUCTION|CUSTOM_MODEL)_.*|CLICK_(URL|URL_ENC|ID)|VIEW_URL|CACHEBUSTER"
)

_PLAIN_NUMBER = re.compile(r"[0-9]{1,30}(\.[0-9]*)?(e-[0-9]+)?")


class Statement(NamedTuple):
    keyword: str
    """One of HEADERS, or the key of a leaf's entry."""
    argument: Any
    same_line_leaf: float | None
    warnings: list[tuple[int, str]]
    refs: list[tuple[int, Ref]]


def read_statement(
    text: str, vocabulary: Vocabulary, switched: tuple[Feature, Ref] | None
) -> Statement:
    """Read a line, or raise LineError. `switched` is the feature that a `case` selects on."""
    if _PLAIN_NUMBER.fullmatch(text):  # A third of a generated tree's lines, and seldom repeated.
        return Statement("value", float(text), None, [], [])
    lexer = Lexer(text)
    reader = ConditionReader(lexer, vocabulary)
    keyword, leaf = lexer.next.text, None
    if lexer.next.kind == "number" or keyword == "no_bid":
        keyword, argument = "value", _value(reader)
    elif keyword in HEADERS:
        argument = _header(lexer.take().text, reader, switched)
        lexer.expect(":")
        if keyword != "switch" and (lexer.next.kind == "number" or lexer.next.text == "no_bid"):
            leaf = _value(reader)
    elif keyword in _ENTRIES:
        lexer.take()
        if keyword != "creative_macros":
            lexer.expect(":")
        argument = _ENTRIES[keyword](reader)
    else:
        error = lexer.unexpected("'if', 'switch' or a leaf")
        raise LineError(error.offset, error.message + suggestion(keyword, [*HEADERS, *_ENTRIES]))
    lexer.expect_end()
    return Statement(keyword, argument, leaf, reader.warnings, reader.refs)


def _header(keyword: str, reader: ConditionReader, switched: tuple[Feature, Ref] | None) -> Any:
    """Read what stands between a block's keyword and its colon."""
    if keyword in ("if", "elif"):
        return reader.condition()
    if keyword == "switch":
        offset = reader.lexer.next.offset
        feature, ref = reader.feature()
        if feature.kind is FeatureKind.MEMBERSHIP:
            raise LineError(offset, f"{ref} has no value to switch on; test it with 'if'")
        return feature, ref
    if keyword == "case":
        if switched is None:
            raise LineError(0, "'case' must be directly inside a 'switch'")
        return reader.selector(*switched)
    return None


def _value(reader: ConditionReader) -> Any:
    """Read a leaf's value: a number, `no_bid` or a `compute`."""
    lexer = reader.lexer
    if lexer.accept("no_bid"):
        return math.nan
    if lexer.next.kind == "number":
        return lexer.number()
    if lexer.next.text != "compute":
        raise lexer.unexpected("a number, 'no_bid' or 'compute'")
    start = lexer.take().offset
    lexer.expect("(")
    offset = lexer.next.offset
    feature, ref = reader.feature()
    if feature.kind is not FeatureKind.NUMBER:
        raise LineError(offset, f"compute needs a number, and '{feature.name}' is not one")
    given: list[float | None] = []
    while lexer.accept(","):
        given.append(None if lexer.accept("_") else lexer.number())
    lexer.expect(")")
    if len(given) != 4:
        raise LineError(start, f"compute takes 5 arguments, found {len(given) + 1}")
    skipped = (1.0, 0.0, -math.inf, math.inf)
    return Compute(ref, *(s if g is None else g for g, s in zip(given, skipped, strict=True)))


def _leaf_name(reader: ConditionReader) -> str:
    """Read a leaf's name."""
    offset = reader.lexer.next.offset
    name = reader.lexer.string()
    if len(name) > MAX_LEAF_NAME or not (name.isascii() and name.isprintable()):
        raise LineError(offset, f"a leaf name has at most {MAX_LEAF_NAME} ASCII characters")
    return name


def _is_learn(reader: ConditionReader) -> None:
    """Read the flag `is_learn`, which has no effect here."""
    if not (reader.lexer.accept("true") or reader.lexer.accept("false")):
        raise reader.lexer.unexpected("'true' or 'false'")


def _creatives(reader: ConditionReader) -> dict[int, int]:
    """Read a leaf's weights, by creative id."""
    lexer = reader.lexer
    weights: dict[int, int] = {}
    lexer.expect("{")
    while not weights or (lexer.accept(",") and lexer.next.text != "}"):
        offset = lexer.next.offset
        creative = lexer.integer()
        lexer.expect(":")
        weight = lexer.integer()
        if creative in weights:
            raise LineError(offset, f"creative {creative} is listed twice")
        if weight > MAX_CREATIVE_WEIGHT:
            raise LineError(offset, f"a weight is from 0 to {MAX_CREATIVE_WEIGHT}, found {weight}")
        weights[creative] = weight
    lexer.expect("}")
    return weights


def _macro(reader: ConditionReader) -> tuple[str, str]:
    """Read the name and the text of a creative macro."""
    lexer = reader.lexer
    lexer.expect("[")
    offset = lexer.next.offset
    key = unicodedata.normalize("NFC", lexer.string())
    lexer.expect("]")
    lexer.expect(":")
    text = unicodedata.normalize("NFC", lexer.string())
    if not key or _BUILT_IN_MACRO.fullmatch(key):
        raise LineError(offset, f"'{key[:40]}' cannot name a macro: it is empty or built in")
    if len((key + text).encode(errors="replace")) > MAX_MACRO_BYTES:
        raise LineError(offset, f"a macro's name and text have at most {MAX_MACRO_BYTES} bytes")
    return key, text


_ENTRIES = {
    "value": _value,
    "leaf_name": _leaf_name,
    "is_learn": _is_learn,
    "creatives": _creatives,
    "creative_macros": _macro,
}
