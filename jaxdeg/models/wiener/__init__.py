"""Hierarchical multivariate Wiener processes."""
