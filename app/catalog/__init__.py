"""The catalog: its schema, loading it with every fault reported, and compiling it."""
