"""Names for the shapes of plain data that several packages pass around."""

from typing import Any

Json = dict[str, Any]
TextTable = list[list[str]]
"""A header, and then the rows."""
