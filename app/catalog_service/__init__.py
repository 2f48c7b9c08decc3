"""The catalog in the ledger: following it, publishing to it, and bringing it to the workers."""
