"""Failures: a threshold of each unit's own, and sudden death. A wrapper for any model."""
