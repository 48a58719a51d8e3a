"""Adapters to the third-party libraries through which several formats are read."""
