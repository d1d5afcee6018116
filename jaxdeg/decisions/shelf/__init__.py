"""Shelf life by ICH Q1E. Only random batches need JAX."""
