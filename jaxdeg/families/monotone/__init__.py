"""What the families with rising paths and additive clocks have in common."""
