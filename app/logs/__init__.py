"""The Parquet logs: their schema, and the process that writes them."""
