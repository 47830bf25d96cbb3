"""Models, meteorology and NOAA's global series."""
