"""The exact record of money: one small protocol, on SQLite or on Redis."""
