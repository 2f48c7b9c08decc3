"""Units of time."""

DAY_SECONDS = 86_400
