"""The everyday verbs, which take tables and return NumPy and pandas."""
