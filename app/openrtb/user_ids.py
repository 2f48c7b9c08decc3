"""Tells a user's id from the zeros and placeholders that senders put where there is none."""

PLACEHOLDER_IDS = ("0", "-1", "null", "none", "undefined", "unknown", "nil", "n/a")
FILLER = "0- "
"""An id that has only these is no id, such as the IFA of a user who has opted out."""


def is_user_id(text: str) -> bool:
    """Return False for a text that many users would share."""
    return bool(text.strip(FILLER)) and text.lower() not in PLACEHOLDER_IDS
