"""Lifetime and remaining-life distributions."""
