"""Units of time."""

DAY_SECONDS = 86_400

MONEY, IMPRESSIONS = 0, 1
UNITS = 2
NANOS = 10**9
"""Nano-units in a unit of currency."""
MICROS = 10**6
"""Millionths in an impression. It is also the nano-units of one impression at a CPM of 1."""
