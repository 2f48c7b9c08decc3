"""The names of the dialects, which `app/engine/dialects/table.py` maps to their modules."""

from enum import IntEnum, auto


class DialectName(IntEnum):
    """What an exchange speaks: plain OpenRTB, or OpenRTB with its own extensions."""

    OPENRTB = 0
    GOOGLE = auto()
