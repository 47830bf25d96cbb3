"""Apply coefficient sets, derive new ones, and check them against a model."""
