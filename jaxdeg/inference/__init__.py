"""Uncertainty of estimates."""
