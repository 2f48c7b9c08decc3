"""The protobuf scanner's tables, which are derived from the fields' numbers and the structs."""

import math
from typing import Any

import numpy as np

from app.engine.request.json_grammar import defaults_start
from app.engine.request.layout import Member, Storage, item_kind, members_of, storage_of
from app.engine.request.protobuf_scanner import FRAME, NUMBERS, REQUEST_RULE, RULE, ProtobufScanner
from app.engine.request.record import ITEM_TABLE, ROW_STRUCTS
from app.openrtb.protobuf_fields import Field, FieldType, Schema
from app.openrtb.request import MAX_NESTING, BidRequest
from bidder_core.jit.decorators import NONE, fields, rows

_STORAGES = {FieldType.STRING: (Storage.TEXT,), FieldType.MESSAGE: (Storage.OBJECT,)}
_NUMBER_STORAGES = Storage.INTEGER, Storage.FLOAT


def _member_for(field: Field, struct: type) -> Member:
    """Return the member of a struct's record that holds a field. It may have one for each type."""
    fitting = (*_STORAGES.get(field.type, _NUMBER_STORAGES), Storage.LIST)
    named = (member for member in members_of(struct) if member.declared.name == field.name)
    return next(member for member in named if member.storage in fitting)


class _Grammar:
    """Collects the rules of a message, and of all that it holds."""

    def __init__(self, schema: Schema) -> None:
        self._schema, self._starts = schema, dict[tuple[str, type], int]()
        self.rules: list[dict[str, Any]] = [dict.fromkeys(fields(RULE), 0) for _ in range(2)]
        self.numbers: list[int] = []
        self.rules[REQUEST_RULE]["first_number"] = self._start_of("BidRequest", BidRequest)

    def _start_of(self, message: str, struct: type) -> int:
        """Return where a message's fields start among the numbers, adding them the first time."""
        if (message, struct) not in self._starts:
            start = self._starts[message, struct] = len(self.numbers)
            self.numbers += [0] * NUMBERS
            for field in self._schema[message]:
                rule = self._rule(field, _member_for(field, struct))
                self.numbers[start + field.number] = len(self.rules)
                self.rules.append(rule)
        return self._starts[message, struct]

    def _rule(self, field: Field, member: Member) -> dict[str, Any]:
        """Return the rule that puts a field in a member."""
        is_list = member.storage is Storage.LIST
        kind = item_kind(member.kind) if is_list else member.kind
        rule = dict.fromkeys(fields(RULE), 0) | {"table": ITEM_TABLE, "defaults": NONE}
        rule |= {"field_type": field.type, "wire_type": field.type.wire_type, "word": member.word}
        rule |= {"is_list": is_list, "is_exclusive": field.is_exclusive}
        rule["storage"] = storage_of(kind) if is_list else member.storage
        if field.type is FieldType.STRING:
            limits = {"most": kind.max_length or math.inf, "refuses_commas": bool(kind.pattern)}
            return rule | limits
        if field.type is not FieldType.MESSAGE:
            return rule | {"least": kind.ge, "most": kind.le}
        if is_list:
            rule |= {"table": ROW_STRUCTS.index(kind.cls), "defaults": defaults_start(kind.cls)}
        return rule | {"first_number": self._start_of(field.message, kind.cls)}


def new_protobuf_scanner(schema: Schema) -> ProtobufScanner:
    """Return a scanner for bid requests."""
    grammar = _Grammar(schema)
    numbers, frames = np.array(grammar.numbers, np.int16), np.zeros(MAX_NESTING, FRAME)
    return ProtobufScanner(rows(RULE, grammar.rules), numbers, frames)
