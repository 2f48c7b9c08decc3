"""The mathematics of a bid. No I/O, clock or HTTP: time and randomness are arguments."""
