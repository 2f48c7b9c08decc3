"""The express path: from the bytes of ordinary requests to those of their responses."""
