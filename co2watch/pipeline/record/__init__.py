"""One record from all products: its tables, its bulletin, what changed, and releases."""
