"""The gamma process, built from the public base classes alone."""
