"""The points, steps and result files of another solver's mesh or table."""
