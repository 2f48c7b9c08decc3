"""Reads the body of a bid request into the request record, which has no trace of its format."""
