"""Pair soundings with references, and publish the bias statistics."""
