"""`equilibrated` under a long history, on a few weighted points."""
