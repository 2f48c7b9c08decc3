"""The catalog in the form that a worker serves it."""
