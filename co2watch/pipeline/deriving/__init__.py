"""Derive new coefficient sets, and check sets against a model."""
