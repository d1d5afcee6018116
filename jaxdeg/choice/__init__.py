"""The choice of a model: comparisons, the automatic choice, and the review of what it chose."""
