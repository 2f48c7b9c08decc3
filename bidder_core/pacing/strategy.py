"""The names of the pacing strategies. It imports no compiler, so that `--help` can list them."""

from enum import IntEnum, auto


class Strategy(IntEnum):
    """These numbers are stored, so a new member goes last. `strategies.dispatch` defines each."""

    ADAPTIVE = 0
    THROTTLE = auto()
    SURPLUS = auto()
    ROI = auto()
    SMOOTH = auto()
    ASAP = auto()
    FIXED = auto()
