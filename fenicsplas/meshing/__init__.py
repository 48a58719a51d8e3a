"""Make or read a mesh on one rank, as plain arrays."""
