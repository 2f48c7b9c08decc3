"""Tells a real id from the zeros, words and unfilled macros that senders put where there is none.

`app/engine/text/placeholders.py` applies the same tables in compiled code.
"""

import hashlib
import re

FILLER = "0- "
"""An id that has only these is no id, such as the IFA of a user who has opted out."""
ZERO_IFA = "00000000-0000-0000-0000-000000000000"
PLACEHOLDER_IDS = (
    *("-1", "null", "none", "undefined", "unknown", "nil", "n/a", "nan", "true", "false"),
    *("anonymous", "unavailable", "optout", "opt-out", "opt_out"),
    *("user_id", "device_id", "idfa", "gaid", "replace_me"),
    ZERO_IFA.replace("0", "f"),
    "9774d56d682e549c",  # Many old Android devices have this Android ID.
    *(
        hashlib.new(name, text.encode(), usedforsecurity=False).hexdigest()
        for name in ("md5", "sha1", "sha256")
        for text in ("", ZERO_IFA)
    ),
)
MACRO_MARKS = "${", "{{", "%%", "%24%7b", "$%7b"
"""An id that has one of these anywhere has a macro in it."""
MACRO_BRACKETS = {
    "{": "}",
    "[": "]",
    "<": ">",
    "(": ")",
    "*": "*",
    "%": "%",
    "__": "__",
    "%7b": "%7d",
    "%5b": "%5d",
    "%3c": "%3e",
    **dict.fromkeys(("$", "#", "@", "%24", "%25", "%s"), ""),
}
"""How the other kinds of macro start and end, plain or percent-encoded."""
MOST_MACRO_DIGITS = 4
"""A text in such brackets that has more digits is an id, as a GUID in braces is."""

_ESCAPE_OR_NO_DIGIT = re.compile(rb"%.{0,2}|[^0-9]", re.DOTALL)


def _is_macro(text: str, most_digits: int) -> bool:
    """Return whether a text in lower case is a macro that nobody filled."""
    if any(mark in text for mark in MACRO_MARKS):
        return True
    digits = _ESCAPE_OR_NO_DIGIT.sub(b"", text.encode(errors="replace"))
    return len(digits) <= most_digits and any(
        text.startswith(start) and text.endswith(end) for start, end in MACRO_BRACKETS.items()
    )


def is_user_id(text: str) -> bool:
    """Return False for a text that many users would share."""
    text = text.strip().lower()
    return (
        bool(text.strip(FILLER))
        and text not in PLACEHOLDER_IDS
        and not _is_macro(text, MOST_MACRO_DIGITS)
    )


def is_unfilled(text: str) -> bool:
    """Return whether a URL's parameter is a macro, or what a script prints for a missing value.

    It is stricter than the test for a user's id, since an order may well be `#1001`.
    """
    text = text.strip().lower()
    return text in ("null", "undefined") or _is_macro(text, 0)
