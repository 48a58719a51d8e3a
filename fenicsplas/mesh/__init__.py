"""A whole mesh as plain arrays on one rank: its cells, their quality, and its partition."""
