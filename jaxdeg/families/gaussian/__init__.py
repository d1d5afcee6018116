"""What the Gaussian families with several signals have in common."""
