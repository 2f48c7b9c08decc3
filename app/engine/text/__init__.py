"""Text in compiled code: spans of one buffer, their spelling, numbers and lookup tables."""
