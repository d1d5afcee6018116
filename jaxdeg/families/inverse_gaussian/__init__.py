"""The inverse Gaussian process on one or two scales."""
