"""From a delivered file to a stored granule."""
