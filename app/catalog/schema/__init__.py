"""The schema of a catalog: its sections, their fields and their limits."""
