"""What `fit` and `replay` share: their options, the reading of a log, and the printed result."""
