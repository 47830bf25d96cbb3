"""The providers' satellite CO2: soundings, and monthly grids of them."""
