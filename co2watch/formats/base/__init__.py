"""What every reader builds on: the layouts, and opening files safely."""
