"""Splits one line of Bonsai into lexemes, and reads them in order."""

import math
import re
from typing import NamedTuple

_LEXEME = re.compile(
    r"""[ \t\u00a0]*(?:
        (?P<address>\d{1,3}(?:\.\d{1,3}){3}(?:/\d+)?)
      | (?P<number>[-+]?(?:\d+(?:\.(?!\.)\d*)?|\.\d+)(?:[eE][-+]?\d+)?)
      | (?P<word>[A-Za-z_]\w*)
      | (?P<string>"[^"]*")
      | (?P<symbol>\.\.|[<>!/=]=|=<|[=<>():,\[\]{}.])
      | (?P<illegal>.)
    )""",
    re.VERBOSE | re.ASCII | re.DOTALL,
)

_ILLEGAL = {
    "#": "a comment must have a line of its own",
    '"': "this string is never closed",
    "'": "strings take double quotes",
    "\u201c": 'strings take straight double quotes (")',
    "\u201d": 'strings take straight double quotes (")',
}
_MISTAKES = {
    "and": "; Bonsai has no 'and': write 'every a, b'",
    "or": "; Bonsai has no 'or': write 'any a, b'",
    "==": "; write '=' to compare",
}
_MAX_INTEGER = 2**53


class Lexeme(NamedTuple):
    kind: str
    text: str
    offset: int


class LineError(Exception):
    """A fault at an offset in the line's text."""

    def __init__(self, offset: int, message: str) -> None:
        self.offset = offset
        self.message = message


class Lexer:
    def __init__(self, text: str) -> None:
        self._lexemes = []
        for match in _LEXEME.finditer(text):
            kind = match.lastgroup or ""
            lexeme = Lexeme(kind, match[kind], match.start(kind))
            if kind == "illegal":
                cause = _ILLEGAL.get(lexeme.text, f"illegal character {lexeme.text!r}")
                raise LineError(lexeme.offset, cause)
            self._lexemes.append(lexeme)
        self._lexemes.append(Lexeme("end", "", len(text)))
        self._lexemes.reverse()

    @property
    def next(self) -> Lexeme:
        """Return the next lexeme without consuming it."""
        return self._lexemes[-1]

    def take(self) -> Lexeme:
        """Consume the next lexeme. The end of the line is never consumed."""
        return self._lexemes.pop() if len(self._lexemes) > 1 else self._lexemes[0]

    def accept(self, text: str) -> bool:
        """Consume the next lexeme if it has this text, and return whether it did."""
        found = self._lexemes[-1].text == text
        if found:
            self._lexemes.pop()
        return found

    def unexpected(self, expected: str) -> LineError:
        """Return the error for finding the next lexeme in place of what was expected."""
        lexeme = self.next
        found = "the end of the line" if lexeme.kind == "end" else f"'{lexeme.text[:40]}'"
        hint = _MISTAKES.get(lexeme.text, "")
        return LineError(lexeme.offset, f"expected {expected}, found {found}{hint}")

    def expect(self, text: str) -> None:
        """Consume a lexeme with this text, or raise LineError."""
        if not self.accept(text):
            raise self.unexpected(f"'{text}'")

    def expect_kind(self, kind: str, expected: str) -> Lexeme:
        """Consume a lexeme of this kind, or raise LineError."""
        if self.next.kind != kind:
            raise self.unexpected(expected)
        return self.take()

    def expect_end(self) -> None:
        """Raise LineError unless the line has ended."""
        self.expect_kind("end", "the end of the line")

    def number(self) -> float:
        """Consume a finite number."""
        lexeme = self.expect_kind("number", "a number")
        value = float(lexeme.text)
        if not math.isfinite(value):
            raise LineError(lexeme.offset, "this number is too large")
        return value

    def integer(self) -> int:
        """Consume a whole number that is not negative."""
        lexeme = self.next
        value = self.number()
        if not (value.is_integer() and 0 <= value < _MAX_INTEGER):
            cause = f"expected a whole number from 0 to 2^53, found {lexeme.text[:40]}"
            raise LineError(lexeme.offset, cause)
        return int(value)

    def string(self) -> str:
        """Consume a quoted text, and return it without its quotes."""
        return self.expect_kind("string", "a string in double quotes").text[1:-1]
