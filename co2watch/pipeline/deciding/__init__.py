"""What people decide about stored data: withdraw, accept, reinstate, and read again."""
