"""Look after a home: back it up, restore it, verify it, and bound what would grow for ever."""
