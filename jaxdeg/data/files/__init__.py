"""From bytes or a data frame to tables of raw cells."""
