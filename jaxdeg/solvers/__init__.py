"""Maximum likelihood for any model, one data set at a time or in batches."""
