"""The multipliers of line items that follow no plan: `asap`, `fixed`, and any without a budget."""

from bidder_core.jit.decorators import Record, step


@step
def full_value(pacer: Record) -> float:
    """Return 1, which bids the full value."""
    return 1.0


@step
def at_most_full_value(pacer: Record) -> float:
    """Return 1, or the catalog's `max_multiplier` if that is lower."""
    return float(min(pacer.max_multiplier, 1.0))


@step
def fixed_multiplier(pacer: Record) -> float:
    """Return the catalog's `multiplier`."""
    return float(pacer.max_multiplier)
