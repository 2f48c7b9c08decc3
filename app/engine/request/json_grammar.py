"""The JSON scanner's tables. They are derived from the request's structs, so they cannot differ."""

import math
from functools import cache
from typing import Any

import numpy as np
from msgspec import inspect

from app.engine.request.json_scanner import (
    FRAME,
    MOST_NAME_BYTES,
    NAME,
    NAME_CELLS,
    RULE,
    SKIPPED,
    JsonScanner,
    Token,
    name_cell,
)
from app.engine.request.layout import Storage, defaults_of, item_kind, members_of, storage_of
from app.engine.request.record import ITEM_TABLE, ROW_STRUCTS
from app.openrtb.request import MAX_NESTING, MOST_LONG, BidRequest, NativeRequest
from bidder_core.jit.decorators import NONE, Array, fields, rows

_TOKENS: dict[type, int] = {
    inspect.StrType: Token.STRING,
    inspect.IntType: Token.INTEGER,
    inspect.FloatType: Token.INTEGER | Token.FLOAT,
    inspect.StructType: Token.OBJECT,
    inspect.VarTupleType: Token.ARRAY,
}


def defaults_start(struct: type) -> int:
    """Return where a struct's defaults start among the scanner's."""
    earlier = ROW_STRUCTS[: ROW_STRUCTS.index(struct)]
    return sum(len(defaults_of(each)) for each in earlier)


class _Grammar:
    """Collects the rules and the names of a struct, and of all that it holds."""

    def __init__(self) -> None:
        self.rules: list[dict[str, Any]] = []
        self.names = np.zeros(NAME_CELLS, NAME)
        self._struct_numbers: dict[type, int] = {}
        self._new_rule()["accepts"] = sum(Token)
        roots = {struct: self._new_rule() for struct in (BidRequest, NativeRequest)}
        for struct, rule in roots.items():
            self._describe(rule, inspect.type_info(struct), Storage.OBJECT)

    def _new_rule(self) -> dict[str, Any]:
        """Add a rule that accepts nothing yet."""
        rule = dict.fromkeys(fields(RULE), 0) | {"otherwise": NONE, "defaults": NONE}
        self.rules.append(rule | {"least": -math.inf, "most": math.inf})
        return self.rules[-1]

    def _describe(self, rule: dict[str, Any], kind: Any, storage: Storage) -> None:
        """Make a rule accept values of this type."""
        rule["accepts"] |= _TOKENS[type(kind)]
        rule["storage"] = storage
        if storage is Storage.OBJECT:
            rule["struct"] = self._number_of(kind.cls)
            rule["required"] = sum(field.required << at for at, field in enumerate(kind.fields))
        elif storage in (Storage.TEXT, Storage.LIST):
            rule["least"], rule["most"] = kind.min_length or 0, kind.max_length or math.inf
            rule["refuses_commas"] = storage is Storage.TEXT and kind.pattern is not None
        else:
            rule["least"], rule["most"] = kind.ge, kind.le
            if isinstance(kind, inspect.IntType) and kind.le == MOST_LONG:
                rule["accepts"] |= Token.STRING
        if storage is Storage.LIST:
            item = item_kind(kind)
            rule["item"], rule["table"] = len(self.rules), ITEM_TABLE
            self._describe(self._new_rule(), item, storage_of(item))
            if storage_of(item) is Storage.OBJECT:
                rule["table"], rule["defaults"] = (
                    ROW_STRUCTS.index(item.cls),
                    defaults_start(item.cls),
                )

    def _number_of(self, struct: type) -> int:
        """Return a struct's number in the table of names, adding its members the first time."""
        if struct not in self._struct_numbers:
            number = self._struct_numbers[struct] = len(self._struct_numbers)
            first_rules: dict[str, dict[str, Any]] = {}
            for member in members_of(struct):
                name, rule_number, rule = (
                    member.declared.encode_name,
                    len(self.rules),
                    self._new_rule(),
                )
                rule["word"], rule["bit"] = member.word, len(first_rules)
                rule["accepts"] = 0 if member.declared.required else Token.NULL
                if name in first_rules:
                    first_rules[name]["otherwise"] = rule_number
                else:
                    first_rules[name] = rule
                    self._add_name(number, name.encode(), rule_number)
                self._describe(rule, member.kind, member.storage)
        return self._struct_numbers[struct]

    def _add_name(self, struct: int, name: bytes, rule: int) -> None:
        """Put a member's name in the table of names."""
        assert len(name) <= MOST_NAME_BYTES
        head, tail, *rest = np.frombuffer(name.ljust(MOST_NAME_BYTES, b"\0"), "<i8").tolist()
        at = name_cell(struct, head)
        while self.names[at]["rule"] != SKIPPED:
            at = (at + 1) % NAME_CELLS
        self.names[at] = head, tail, rest, struct, rule


@cache
def _tables() -> tuple[Array, Array, Array]:
    """Return the scanner's rules, names and defaults, which never change."""
    grammar = _Grammar()
    defaults = np.concatenate([*map(defaults_of, ROW_STRUCTS)])
    return rows(RULE, grammar.rules), grammar.names, defaults


def new_json_scanner() -> JsonScanner:
    """Return a scanner for bid requests."""
    return JsonScanner(*_tables(), np.zeros(MAX_NESTING, FRAME), np.zeros(ITEM_TABLE + 1, np.int64))
