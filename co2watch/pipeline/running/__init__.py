"""Keep the workers busy, and tell how they are doing."""
