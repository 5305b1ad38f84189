"""A sensor's stored record, and the commit loop that advances it."""
