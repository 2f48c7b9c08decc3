"""Controllers that spread a budget over its period."""
