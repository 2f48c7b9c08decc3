"""The server's processes: how they start, what each runs, and how they stop."""
