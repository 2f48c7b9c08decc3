"""Metrics that any worker can report for all the workers of its machine."""
