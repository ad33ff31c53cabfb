"""Raw files and the ledger."""
