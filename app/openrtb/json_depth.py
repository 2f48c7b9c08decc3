"""How deeply some JSON is nested. Python would take as long to tell as to parse the request."""

from bidder_core.jit.decorators import kernel

_CASE_BIT = 0x20
"""All that sets a brace apart from a square bracket."""
_OPEN, _CLOSE, _QUOTE, _BACKSLASH = b'{}"\\'


@kernel
def is_nested_beyond(text: bytes, limit: int) -> bool:
    """Return whether some JSON has more than this many levels, without parsing it."""
    openings = 0
    for at in range(len(text)):
        openings += (text[at] | _CASE_BIT) == _OPEN
    depth, is_in_string, is_escaped = 0, False, False
    for at in range(len(text) if openings > limit else 0):
        byte = text[at]
        if is_in_string:
            is_in_string, is_escaped = (
                is_escaped or byte != _QUOTE,
                byte == _BACKSLASH and not is_escaped,
            )
            continue
        is_in_string = byte == _QUOTE
        depth += int((byte | _CASE_BIT) == _OPEN) - int((byte | _CASE_BIT) == _CLOSE)
        if depth > limit:
            return True
    return False
