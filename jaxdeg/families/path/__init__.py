"""General paths: a smooth curve whose parameters vary between units, read with error."""
