"""Test design by gradient."""
