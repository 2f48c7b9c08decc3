"""The scanner's tables, derived from the structs of `request.py` so that the two cannot differ."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from msgspec import Struct, inspect

from app.engine.fastpath.layout import Cut, Role
from app.engine.fastpath.scanner import (
    FIELD,
    FRAME,
    MAX_NAME_BYTES,
    MEMBER,
    MEMBER_CELLS,
    UNKNOWN,
    VALUE,
    Kind,
    Scanner,
    member_cell,
)
from app.openrtb.features import Paths
from app.openrtb.request import UNREADABLE, BidRequest
from bidder_core.jit.decorators import Array, rows

_MAX_DEPTH, _MAX_VALUES = 32, 4096
_ROLES = {
    "id": Role.REQUEST_ID,
    "tmax": Role.TMAX,
    "imp": Role.IMPRESSION,
    "imp.id": Role.IMPRESSION_ID,
    "imp.bidfloor": Role.FLOOR,
    "imp.metric": Role.METRIC,
    "imp.metric.type": Role.METRIC_TYPE,
    "imp.metric.value": Role.METRIC_VALUE,
    "device.ifa": Role.IFA,
    "device.ip": Role.IP,
    "device.ipv6": Role.IPV6,
    "user.id": Role.USER_ID,
    "user.buyeruid": Role.BUYER_UID,
    "user.eids": Role.EXTENDED_SOURCE,
    "user.eids.uids.id": Role.EXTENDED_ID,
    "user.ext.eids.uids.id": Role.OLD_EXTENDED_ID,
    "user.data": Role.PROVIDER,
    "user.data.id": Role.PROVIDER_ID,
    "user.data.name": Role.PROVIDER_NAME,
    "user.data.segment": Role.SEGMENT,
    "user.data.segment.id": Role.SEGMENT_ID,
    "user.data.segment.value": Role.SEGMENT_VALUE,
}
_CUTS = {"page": Cut.BEFORE_THIRD_SLASH, "podid": Cut.FIRST_BYTE}
"""Only a page's host is read; and of a lone impression's pod, only that it has one."""
_LEFT_TO_THE_GENERAL_PATH = ("device.user", UNREADABLE)
_KINDS: Mapping[type, int] = {
    inspect.StrType: Kind.STRING,
    inspect.IntType: Kind.INTEGER,
    inspect.FloatType: Kind.INTEGER | Kind.FLOAT,
    inspect.NoneType: Kind.NULL,
    inspect.StructType: Kind.OBJECT,
    inspect.VarTupleType: Kind.ARRAY,
}


def _alternatives(kind: inspect.Type) -> list[inspect.Type]:
    if isinstance(kind, inspect.Metadata):
        return _alternatives(kind.type)
    if isinstance(kind, inspect.UnionType):
        return [each for member in kind.types for each in _alternatives(member)]
    return [kind]


class _Grammar:
    def __init__(self) -> None:
        self.fields: list[dict[str, Any]] = []
        self.members = np.zeros(MEMBER_CELLS, MEMBER)
        self._add("?", 0)["accepts"] = sum(Kind)
        self._declare(inspect.type_info(BidRequest), "", 0, None)

    def _add(self, path: str, bit: int) -> dict[str, Any]:
        cut = _CUTS.get(path.rpartition(".")[2], Cut.WHOLE)
        field = {"path": path, "accepts": 0, "bit": bit, "item": UNKNOWN, "cut": cut}
        field |= {"role": _ROLES.get(path, Role.NONE), "least": -math.inf, "most": math.inf}
        self.fields.append(field)
        return field

    def _declare(self, declared: inspect.Type, path: str, bit: int, default: object) -> int:
        number, field = len(self.fields), self._add(path, bit)
        # An object whose default is an empty one says nothing by being there.
        field["is_telling"] = not isinstance(default, Struct) and path not in ("", "imp")
        for kind in () if path.endswith(_LEFT_TO_THE_GENERAL_PATH) else _alternatives(declared):
            field["accepts"] |= _KINDS[type(kind)]
            if isinstance(kind, inspect.IntType | inspect.FloatType):
                field["least"], field["most"] = kind.ge, kind.le
            elif isinstance(kind, inspect.VarTupleType):
                field["item"] = self._declare(kind.item_type, path, 0, None)
            elif isinstance(kind, inspect.StructType):
                for at, member in enumerate(kind.fields):
                    inner = f"{path}.{member.encode_name}".lstrip(".")
                    child = self._declare(member.type, inner, at, member.default)
                    self._name(number, member.encode_name.encode(), child)
        return number

    def _name(self, parent: int, name: bytes, field: int) -> None:
        assert len(name) <= MAX_NAME_BYTES
        head, tail = int.from_bytes(name[:8], "little"), int.from_bytes(name[8:], "little")
        cell = member_cell(parent, head)
        while self.members[cell]["field"] != UNKNOWN:
            cell = (cell + 1) % MEMBER_CELLS
        self.members[cell] = head, tail, parent, field


def _is_in(field: dict[str, Any], paths: Paths) -> bool:
    """A group has its paths' fields, and the presence of each object on the way to them."""
    own = field["path"] + "."
    return field.get("is_telling", False) and any(
        path.startswith(own) or own.startswith(f"{path}.") for path in paths
    )


_grammar = cache(_Grammar)


@cache
def _fields(groups: tuple[Paths, ...]) -> Array:
    described = []
    for field in _grammar().fields:
        bits = sum(1 << at for at, paths in enumerate(groups) if _is_in(field, paths))
        described.append(field | {"groups": bits, "is_wanted": bool(bits or field["role"])})
    return rows(FIELD, described)


def new_scanner(groups: Sequence[Paths]) -> Scanner:
    """One that lists the values of these groups, and those that have a Role."""
    frames, values = np.zeros(_MAX_DEPTH, FRAME), np.zeros(_MAX_VALUES, VALUE)
    return Scanner(_fields(tuple(groups)), _grammar().members, frames, values)
