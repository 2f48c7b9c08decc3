"""Forecasts from logs, their reports, and the daily job."""
