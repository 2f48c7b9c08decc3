"""The built-in predictions and cadence: fitted off the request's path, and read on it."""
