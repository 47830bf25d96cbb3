"""Aircraft, tower and ground-based measurements."""
