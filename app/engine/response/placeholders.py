"""The form of a template, which Python writes and compiled code fills.

A template is a run of pieces. A piece is a word with a length and a Placeholder, and then that
much text, which the placeholder's value follows.
"""

import re
import secrets
import struct
from enum import IntEnum, auto


class Placeholder(IntEnum):
    """What differs between two bids for one ad."""

    END = 0
    BID_ID = auto()
    LINE_ITEM_ID = auto()
    FEEDBACK_TOKEN = auto()
    IMPRESSION_ID = auto()
    """This and the next three are whole values, in the response's encoding."""
    PRICE = auto()
    EXPIRY_SECONDS = auto()
    DEAL_MEMBER = auto()
    """It is the whole `dealid` member, or nothing in the open auction."""
    OPEN = auto()
    """In protobuf, the length of all that lies between this and its CLOSE."""
    CLOSE = auto()
    GDPR = auto()
    """This and the next four are the consent macros of these names."""
    GDPR_CONSENT = auto()
    GPP_STRING = auto()
    GPP_SID = auto()
    US_PRIVACY = auto()
    TOKEN = auto()
    SIGNATURE = auto()
    """This is the first route's. Those of the other routes follow it."""


PLACEHOLDER_BITS = 8

NONCE = secrets.token_hex(16)
"""A placeholder's mark is letters and digits, so no escaping changes it, and no ad can have it."""
_MARK = re.compile(f"{NONCE}(..)".encode())
_pack_word = struct.Struct("q").pack


def mark(placeholder: int) -> str:
    """Return the text that stands for a placeholder until the template is cut into pieces."""
    return f"{NONCE}{placeholder:02x}"


def cut_into_pieces(text: bytes) -> bytes:
    """Return the template of an encoded bid that has marks in it."""
    parts = _MARK.split(text + mark(Placeholder.END).encode())
    return b"".join(
        _pack_word(len(piece) << PLACEHOLDER_BITS | int(placeholder, 16)) + piece
        for piece, placeholder in zip(parts[::2], parts[1::2], strict=False)
    )
