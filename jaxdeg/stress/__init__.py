"""Stress: what makes a unit age faster or slower than the calendar."""
