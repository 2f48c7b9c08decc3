"""The decision on one impression: which line items bid, with what, and at what price."""
