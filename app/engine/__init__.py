"""Bytes in, bytes out: bids, notices and explanations, with an injected clock."""
