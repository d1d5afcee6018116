"""`Model`, `Wrapper`, and what follows from a model alone."""
