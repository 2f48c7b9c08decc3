"""The handling of win, billing, loss and event notices."""
