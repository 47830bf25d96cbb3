"""Apply the coefficient sets, and sum each granule's corrected soundings by box."""
