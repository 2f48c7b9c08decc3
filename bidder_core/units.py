"""The units of time, money and impressions."""

DAY_SECONDS = 86_400

MONEY, IMPRESSIONS = 0, 1
UNITS = 2
"""A budget limits money and impressions, so its amounts are pairs in that order."""
NANOS = 10**9
"""Nano-units in a unit of currency."""
MILLIS = 10**3
"""Thousandths in a unit of currency, in which the values of conversions are kept."""
MICROS = 10**6
"""Millionths in an impression. It is also the nano-units of one impression at a CPM of 1."""
