"""What a bid's token notes for goal control: the impression's value, and the bid's multiplier.

Both are packed into one whole number, which is 0 for a line item without goal control. Tokens in
flight outlive a release, so the packing must not change. A note is over LEAST_NOTE, and the charge
for a view, which shares its field of the token, never is.
"""

import math

from bidder_core.jit.decorators import step

LEAST_NOTE = 2**48

_VALUE_BITS = 47
_MOST_NANOS = (1 << _VALUE_BITS) - 1
_STEPS_IN_A_DOUBLING, _MIDDLE_STEP = 1024, 2**15


@step
def pack(nanos: float, multiplier: float) -> int:
    """Return the note of a bid. The multiplier is kept to within 0.04%."""
    steps = math.floor(_STEPS_IN_A_DOUBLING * math.log2(min(max(multiplier, 1e-9), 1e9)) + 0.5)
    whole = math.floor(min(max(nanos, 1.0), float(_MOST_NANOS)) + 0.5)
    return (_MIDDLE_STEP + steps) << _VALUE_BITS | whole


@step
def value_nanos(note: int) -> int:
    """Return the value that the line item's models put on the impression."""
    return note & _MOST_NANOS


@step
def log_multiplier(note: int) -> float:
    """Return the natural logarithm of the line item's multiplier at the time of the bid."""
    return ((note >> _VALUE_BITS) - _MIDDLE_STEP) / _STEPS_IN_A_DOUBLING * math.log(2)
