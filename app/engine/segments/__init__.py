"""Users' memberships of first-party segments."""
