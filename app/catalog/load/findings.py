"""What a check on one object of the catalog finds."""

from typing import NamedTuple

from app.catalog.load.source_files import Location


class Finding(NamedTuple):
    at: Location
    """It is relative to the object."""
    message: str
    is_error: bool = True
