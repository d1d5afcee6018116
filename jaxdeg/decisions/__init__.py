"""What to do, given a result: when to replace, and what shelf life to claim."""
