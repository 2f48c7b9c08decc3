"""Exchanges on a virtual clock, in front of the real engine, ledger and control loop."""
