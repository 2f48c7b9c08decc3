"""The one spelling of a conversion's name, for the catalog and for the conversion route."""

MOST_NAME_BYTES = 32


def conversion_name(text: str) -> str:
    """Return a name in lower case, without spaces around it. Raises ValueError."""
    name = text.strip().lower()
    if not name or not name.isprintable() or len(name.encode()) > MOST_NAME_BYTES:
        raise ValueError(f"a conversion's name must be 1 to {MOST_NAME_BYTES} bytes of plain text")
    return name
