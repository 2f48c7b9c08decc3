"""Compiled steps that turn the request record into the feature values that a decision reads."""
