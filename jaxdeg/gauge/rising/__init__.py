"""The filter for any process that only rises. Its functions take one unit, turned to rise."""
