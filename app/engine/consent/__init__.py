"""Reads TCF, GPP and US Privacy strings, and decides what they allow."""
