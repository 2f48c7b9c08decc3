"""Words the YAML library's errors without the text that it quotes, which may be a secret."""

import re

_QUOTE_ADVICE = "put quotes around text that starts with"
_UNKNOWN_TAG = f"a value has an unknown tag; {_QUOTE_ADVICE} !"
_REWORDED = {
    "found undefined alias": f"an alias has no anchor; {_QUOTE_ADVICE} *",
    "could not determine a constructor": _UNKNOWN_TAG,
    "found undefined tag handle": _UNKNOWN_TAG,
    "found character '\\t'": "found a tab, where only spaces may stand",
    "found character": f"a value cannot start with this character; {_QUOTE_ADVICE} it",
    "found unknown escape character": "found an unknown escape; use single quotes around a \\",
}
_FOUND_TEXT = re.compile(r""",? but found (?!\(?'<[a-z ]+>')\(?['"].*""", re.DOTALL)
"""What the library found is kept only if it is the name of a token, such as '<block end>'."""
_REPEATED_KEY = re.compile(r'found duplicate key "(\w*)(" with value|"$)?')


def describe(error: Exception) -> str:
    """Return the cause of an error that was raised while YAML was being read."""
    problem = getattr(error, "problem", None)
    if problem is None:
        is_of_a_value = isinstance(error, ValueError | LookupError)
        return "a value does not fit its !! tag" if is_of_a_value else str(error)
    for start, wording in _REWORDED.items():
        if problem.startswith(start):
            return wording
    if repeated := _REPEATED_KEY.match(problem):
        return f'found duplicate key "{repeated[1]}{"" if repeated[2] else "..."}"'
    return _FOUND_TEXT.sub("", problem)
