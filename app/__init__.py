"""Everything that meets the outside: catalog, wire format, ledger, engine and shells."""
