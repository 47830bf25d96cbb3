"""Fetch files from remote folders into the home, and enter them in the ledger."""
