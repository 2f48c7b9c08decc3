"""The reading and checking of a catalog and the files that it names."""
