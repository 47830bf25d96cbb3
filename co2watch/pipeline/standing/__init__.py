"""Decide which granules count: withdrawals, replacements, holding, and the ranking of issues."""
