"""Recognises the texts that stand for no value, as `app/openrtb/user_ids.py` does in Python."""

import numpy as np

from app.engine.text.spans import (
    Span,
    are_equal,
    end_of,
    has_at,
    length_of,
    places,
    start_of,
    word_list,
)
from app.openrtb.user_ids import (
    FILLER,
    MACRO_BRACKETS,
    MACRO_MARKS,
    MOST_MACRO_DIGITS,
    PLACEHOLDER_IDS,
)
from bidder_core.jit.decorators import step, subroutine
from bidder_core.jit.intrinsics import Buffer, byte_at

_WORD_TEXT, _WORDS = word_list(PLACEHOLDER_IDS)
_MARK_TEXT, _MARKS = word_list(MACRO_MARKS)
_START_TEXT, _STARTS = word_list([*MACRO_BRACKETS])
_END_TEXT, _ENDS = word_list([*MACRO_BRACKETS.values()])
_PERCENT, _ZERO, _NINE = b"%09"

_NOT_FILLER, _STARTS_MARK, _STARTS_BRACKET = 1, 2, 4
_CLASSES = np.full(256, _NOT_FILLER, np.uint8)
_CLASSES[list(FILLER.encode())] = 0
_CLASSES[[ord(mark[0]) for mark in MACRO_MARKS]] |= _STARTS_MARK
_CLASSES[[ord(start[0]) for start in MACRO_BRACKETS]] |= _STARTS_BRACKET


@step
def _has_macro_mark(text: Buffer, span: Span) -> bool:
    """Return whether a text has one of the marks of a macro anywhere."""
    for at in places(span):
        for mark in _MARKS:
            if at + length_of(mark) <= end_of(span) and has_at(text, at, _MARK_TEXT, mark):
                return True
    return False


@step
def _count_digits(text: Buffer, span: Span) -> int:
    """Return how many digits a text has outside its percent escapes."""
    at, digits = start_of(span), 0
    while at < end_of(span):
        byte = byte_at(text, at)
        digits += _ZERO <= byte <= _NINE
        at += 3 if byte == _PERCENT else 1
    return digits


@step
def _is_in_macro_brackets(text: Buffer, span: Span) -> bool:
    """Return whether a text starts and ends as one kind of macro does."""
    for kind in range(len(_STARTS)):
        start, end = _STARTS[kind], _ENDS[kind]
        if (
            max(length_of(start), length_of(end)) <= length_of(span)
            and has_at(text, start_of(span), _START_TEXT, start)
            and has_at(text, end_of(span) - length_of(end), _END_TEXT, end)
        ):
            return True
    return False


@subroutine
def is_placeholder(text: Buffer, span: Span) -> bool:
    """Return whether a text is zeros, a word such as `null`, or an unfilled macro.

    The text must be in lower case, without white space at its ends.
    """
    classes = 0
    for at in places(span):
        classes |= byte_at(_CLASSES, byte_at(text, at))
    if not classes & _NOT_FILLER or (classes & _STARTS_MARK and _has_macro_mark(text, span)):
        return True
    for word in _WORDS:
        if are_equal(text, span, _WORD_TEXT, word):
            return True
    if not byte_at(_CLASSES, byte_at(text, start_of(span))) & _STARTS_BRACKET:
        return False
    return _is_in_macro_brackets(text, span) and _count_digits(text, span) <= MOST_MACRO_DIGITS
