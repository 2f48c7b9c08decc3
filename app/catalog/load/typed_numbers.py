"""Explains a number that is written as people write numbers: 1,500 or $2 or 15% or 10k."""

import re

from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from bidder_core.models.bonsai.syntax import Fault

COMMA_IN_A_NUMBER = re.compile(r":\s*[-$€£]?\d[\d.]*,\d")
"""This finds a value such as 1,500 in the text of YAML or JSON."""
COMMA_ADVICE = "a number cannot have a comma, so write 1500 for 1,500 and 0.5 for 0,5"

_DIGITS = re.compile(r"[-$€£]?\d[\d.,]*[%€kKmM]?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([,. '_\xa0\u202f])\d{3}(\1\d{3})*(\.\d+)?")
_POINT_OR_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d{3}")
_IN_A_TREE = re.compile(r"(?:^|[:<>=])\s*+([$€£]?\d[\d.,]*+[%€k]?)\s*(?::|$)")
_MONEY = re.compile(r"(?:[$€£¥]|[A-Z]{3})\s*(\d[\d.,]*)|(\d[\d.,]*)\s*(?:[$€£¥]|[A-Z]{3})")


def _is_digits(node: Node) -> bool:
    return isinstance(node, ScalarNode) and not node.style and bool(_DIGITS.fullmatch(node.value))


def join_split_numbers(node: Node, seen: set[int]) -> None:
    """Make one text of the 1,500 in `{daily: 1,500}`, which YAML reads as 1 and a key 500."""
    if id(node) in seen:
        return
    seen.add(id(node))
    if isinstance(node, MappingNode):
        pairs: list[tuple[Node, Node]] = []
        end = -1
        for key, value in node.value:
            is_bare = isinstance(value, ScalarNode) and not value.value and _is_digits(key)
            if is_bare and key.start_mark.index == end + 1 and _is_digits(pairs[-1][1]):
                number, end = pairs[-1][1], key.end_mark.index
                number.value, number.tag = f"{number.value},{key.value}", "tag:yaml.org,2002:str"
            else:
                pairs.append((key, value))
                end = value.end_mark.index
                join_split_numbers(value, seen)
        node.value = pairs
    elif isinstance(node, SequenceNode):
        for child in node.value:
            join_split_numbers(child, seen)


def advice_for(text: str) -> str:
    """Return `; ` and how to write a text as a number, or an empty text."""
    text = text.strip()
    if money := _MONEY.fullmatch(text):
        return "; leave out the currency" + advice_for(money[1] or money[2])
    if thousands := _THOUSANDS.fullmatch(text):
        mark = "the comma" if thousands[1] == "," else "the separators"
        return f"; leave out {mark}, and write {text.replace(thousands[1], '')}"
    if re.fullmatch(r"\d[\d.]*,\d+", text):
        return f"; write a point for the comma: {text.replace('.', '').replace(',', '.')}"
    if scaled := re.fullmatch(r"(\d+(?:[.,]\d+)?) ?([%km])", text.lower()):
        number = float(scaled[1].replace(",", ".")) * {"%": 0.01, "k": 1e3, "m": 1e6}[scaled[2]]
        return f"; write {text} as {number:.12g}"
    return f"; {COMMA_ADVICE}" if re.search(r"\d,\d", text) else ""


def with_advice(faults: list[Fault], tree: str) -> list[Fault]:
    """Return a tree's faults, with advice added to each error that stands in such a number."""
    lines = tree.split("\n") if faults else []

    def advised(fault: Fault) -> Fault:
        line = lines[fault.line - 1] if fault.is_error and 0 < fault.line <= len(lines) else ""
        for found in _IN_A_TREE.finditer(line):
            if found.start(1) < fault.column <= found.end(1):
                return fault._replace(message=fault.message + advice_for(found[1]))
        return fault

    return list(map(advised, faults))


def thousands_point_warning(text: str) -> str | None:
    """Return a warning for an amount such as 1.500, which may have been meant as 1500."""
    if not _POINT_OR_THOUSANDS.fullmatch(text):
        return None
    return f"{text} is read as {float(text):g}; write {text.replace('.', '')} if you mean that"
