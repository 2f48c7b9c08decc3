"""Reads the features, literals and conditions on one line of Bonsai."""

import ipaddress
import math
from collections.abc import Iterable

from bidder_core.features import (
    Feature,
    FeatureKind,
    Ref,
    Scope,
    Vocabulary,
    find_feature,
    no_source_warning,
)
from bidder_core.models.bonsai.lexer import Lexer, LineError
from bidder_core.models.bonsai.syntax import AnyOf, Condition, Every, Interval, Not, Within

_ORDERINGS = ("<", "<=", "=<", ">", ">=")
_COMPARISONS = ("=", "!=", "/=", *_ORDERINGS)
_NEVER_SEEN = -1


def _merged(intervals: Iterable[Interval]) -> tuple[Interval, ...]:
    """Sort intervals, and join those that overlap."""
    merged: list[Interval] = []
    for low, high in sorted(intervals):
        if merged and low <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(high, merged[-1][1]))
        else:
            merged.append((low, high))
    return tuple(merged)


def _joined(kind: type[AnyOf | Every], conditions: list[Condition]) -> Condition:
    """Combine conditions with `any` or `every`, unless there is only one."""
    return conditions[0] if len(conditions) == 1 else kind(tuple(conditions))


class ConditionReader:
    """Each method consumes the lexemes of one rule of the grammar, or raises LineError."""

    def __init__(self, lexer: Lexer, vocabulary: Vocabulary) -> None:
        self.lexer = lexer
        self.vocabulary = vocabulary
        self.warnings: list[tuple[int, str]] = []
        self.refs: list[tuple[int, Ref]] = []

    def condition(self) -> Condition:
        """Read what follows `if` or `elif`."""
        negated = self._negation()
        if self.lexer.next.text in ("any", "every"):
            kind = AnyOf if self.lexer.take().text == "any" else Every
            operands = [self._operand()]
            while self.lexer.accept(","):
                operands.append(self._operand())
            condition = _joined(kind, operands)
        else:
            condition = self._test()
        return Not(condition) if negated else condition

    def feature(self) -> tuple[Feature, Ref]:
        """Read a feature's name, with its `[ID]` and attribute if it has them."""
        lexer = self.lexer
        start = lexer.expect_kind("word", "a feature")
        name, key = start.text, None
        if lexer.accept("["):
            key = lexer.integer()
            lexer.expect("]")
        elif name == "segment" and lexer.next.kind == "number":
            key = lexer.integer()
        if lexer.accept("."):
            name += "." + lexer.expect_kind("word", "an attribute").text
        return self._resolve(name, key, start.offset)

    def selector(self, feature: Feature, ref: Ref) -> Condition:
        """Read what follows `case`: a list of values, or a range with at least one end."""
        lexer = self.lexer
        offset = lexer.next.offset
        lexer.expect("(")
        first = None if lexer.next.text == ".." else self._literal(feature, ref)
        if first is not None and lexer.next.text != "..":
            return self._one_of(ref, self._rest_of_list(feature, ref, first))
        self._require_number(feature, lexer.take().offset, "a range")
        high = math.inf if lexer.next.text == ")" else self._number(feature)
        lexer.expect(")")
        if first is None and high == math.inf:
            raise LineError(offset, "a range needs at least one bound")
        low = first.intervals[0][0] if isinstance(first, Within) else -math.inf
        return self._between(ref, low, high, offset)

    def _resolve(self, name: str, key: int | None, offset: int) -> tuple[Feature, Ref]:
        """Look up a feature, check its `[ID]`, and note that the line reads it."""
        try:
            feature = find_feature(name)
        except ValueError as error:
            raise LineError(offset, str(error)) from None
        if key is not None and not feature.keyed:
            raise LineError(offset, f"'{name}' takes no [ID]")
        if key is None and feature.keyed and feature.scope is not Scope.HISTORY:
            raise LineError(offset, f"'{name}' needs an id, as in {Ref(name, 41)}")
        if warning := no_source_warning(feature):
            self.warnings.append((offset, warning))
        ref = Ref(feature.name, key)
        self.refs.append((offset, ref))
        return feature, ref

    def _negation(self) -> bool:
        """Read any number of `not`s, and return whether that number is odd."""
        negated = False
        while self.lexer.accept("not"):
            negated = not negated
        return negated

    def _operand(self) -> Condition:
        """Read one part of an `any` or an `every`."""
        negated = self._negation()
        if self.lexer.next.text in ("any", "every"):
            raise LineError(self.lexer.next.offset, "a line can have only one 'any' or 'every'")
        return Not(self._test()) if negated else self._test()

    def _test(self) -> Condition:
        """Read a feature and the test that is made of it."""
        lexer = self.lexer
        feature, ref = self.feature()
        if lexer.accept("present"):
            return Within(ref)
        if lexer.accept("absent"):
            return Not(Within(ref))
        if feature.name == "segment" and lexer.next.text in ("age", "value"):
            return self._legacy_segment_test(ref)
        if feature.keyed and lexer.next.text in (",", ":"):
            return Within(ref)
        if feature.kind is FeatureKind.MEMBERSHIP:
            raise lexer.unexpected(f"',' or ':' ({ref} can only be present or absent)")
        if lexer.accept("not"):
            lexer.expect("in")
            return Not(self._membership(feature, ref))
        if lexer.accept("in"):
            return self._membership(feature, ref)
        if lexer.next.text == "range":
            return self._range(feature, ref)
        return self._comparison(feature, ref)

    def _legacy_segment_test(self, segment: Ref) -> Condition:
        """Read the older form `segment 41 age < 60 value = 2`."""
        parts = []
        while self.lexer.next.text in ("age", "value"):
            word = self.lexer.take()
            assert isinstance(segment.key, int)
            feature, ref = self._resolve(f"segment.{word.text}", segment.key, word.offset)
            parts.append(self._comparison(feature, ref))
        return _joined(Every, parts)

    def _comparison(self, feature: Feature, ref: Ref) -> Condition:
        """Read an operator and the value that the feature is compared with."""
        if self.lexer.next.text not in _COMPARISONS:
            raise self.lexer.unexpected("a comparison, 'in', 'range', 'present' or 'absent'")
        operator = self.lexer.take()
        if operator.text not in _ORDERINGS:
            equal = self._literal(feature, ref)
            return equal if operator.text == "=" else Every((Within(ref), Not(equal)))
        self._require_number(feature, operator.offset, f"'{operator.text}'")
        bound = self._number(feature)
        below = "<" in operator.text
        if "=" not in operator.text:
            bound = math.nextafter(bound, -math.inf if below else math.inf)
        return Within(ref, ((-math.inf, bound) if below else (bound, math.inf),))

    def _range(self, feature: Feature, ref: Ref) -> Condition:
        """Read `range (low, high)`."""
        offset = self.lexer.take().offset
        self._require_number(feature, offset, "'range'")
        self.lexer.expect("(")
        bounds = [self._number(feature)]
        while self.lexer.accept(","):
            bounds.append(self._number(feature))
        self.lexer.expect(")")
        if len(bounds) != 2:
            raise LineError(offset, f"'range' takes 2 numbers, found {len(bounds)}")
        return self._between(ref, bounds[0], bounds[1], offset)

    def _between(self, ref: Ref, low: float, high: float, offset: int) -> Condition:
        """Return the test for a range, which must not be empty."""
        if low > high:
            raise LineError(offset, f"this range is empty: {low:g} is above {high:g}")
        return Within(ref, ((low, high),))

    def _membership(self, feature: Feature, ref: Ref) -> Condition:
        """Read what follows `in`: one value, or a list in brackets."""
        if not self.lexer.accept("("):
            return self._literal(feature, ref)
        return self._one_of(ref, self._rest_of_list(feature, ref, self._literal(feature, ref)))

    def _rest_of_list(self, feature: Feature, ref: Ref, first: Condition) -> list[Condition]:
        """Read the values after a list's first, up to its closing bracket."""
        values = [first]
        while self.lexer.accept(",") and self.lexer.next.text != ")":
            values.append(self._literal(feature, ref))
        self.lexer.expect(")")
        return values

    def _one_of(self, ref: Ref, values: list[Condition]) -> Condition:
        """Combine the tests for several values into as few as possible."""
        intervals: list[Interval] = []
        others: list[Condition] = []
        for value in values:
            if isinstance(value, Within) and value.ref == ref:
                intervals += value.intervals
            else:
                others.append(value)
        return _joined(AnyOf, [Within(ref, _merged(intervals)), *others] if intervals else others)

    def _literal(self, feature: Feature, ref: Ref) -> Condition:
        """Read a literal, and return the condition that the feature equals it."""
        if feature.kind is FeatureKind.ADDRESS:
            return Within(ref, (self._network(),))
        if feature.kind is FeatureKind.NUMBER:
            code = self._number(feature)
            if code == _NEVER_SEEN and feature.scope is Scope.HISTORY:
                code = math.nan
        elif feature.name == "deal_id":
            # An impression can be in several deals, so each deal is a feature of its own.
            deal = Ref("deal_id", str(self._text_or_id()))
            return Within(deal)
        else:
            code = self._code(feature)
        return Not(Within(ref)) if math.isnan(code) else Within(ref, ((code, code),))

    def _text_or_id(self) -> str | int:
        """Read a whole number, a quoted text or a bare word."""
        kind = self.lexer.next.kind
        if kind == "number":
            return self.lexer.integer()
        if kind == "string":
            return self.lexer.string()
        return self.lexer.expect_kind("word", "a value").text

    def _code(self, feature: Feature) -> float:
        """Read a category's value, and return its code."""
        offset = self.lexer.next.offset
        literal = self._text_or_id()
        try:
            code = self.vocabulary.code(feature, literal)
        except ValueError as error:
            raise LineError(offset, str(error)) from None
        if warning := self.vocabulary.warning_for(feature, literal):
            self.warnings.append((offset, warning))
        return code

    def _network(self) -> Interval:
        """Read an IPv4 address or CIDR block, and return its range of numbers."""
        if self.lexer.next.kind not in ("address", "string"):
            raise self.lexer.unexpected("an IPv4 address or CIDR block")
        lexeme = self.lexer.take()
        try:
            network = ipaddress.IPv4Network(lexeme.text.strip('"'), strict=False)
        except ValueError:
            cause = f"{lexeme.text[:40]} is not an IPv4 address or CIDR block"
            raise LineError(lexeme.offset, cause) from None
        return float(int(network.network_address)), float(int(network.broadcast_address))

    def _number(self, feature: Feature) -> float:
        """Read a number, which must be within the feature's range."""
        lexeme = self.lexer.next
        if lexeme.kind == "string" and lexeme.text[1:-1].isdecimal() and len(lexeme.text) < 18:
            value = float(self.lexer.string())
        else:
            value = self.lexer.number()
        if not feature.low <= value <= feature.high:
            span = f"at least {feature.low:g}"
            if feature.high < math.inf:
                span = f"from {feature.low:g} to {feature.high:g}"
            raise LineError(lexeme.offset, f"{feature.name} must be {span}, found {value:g}")
        return value

    def _require_number(self, feature: Feature, offset: int, operator: str) -> None:
        """Raise LineError unless the feature is numeric."""
        if feature.kind is not FeatureKind.NUMBER:
            raise LineError(offset, f"{operator} needs a number, and '{feature.name}' is not one")
