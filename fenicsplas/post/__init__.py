"""What is read off the fields of any method: comparisons, hot spots and diagnostics."""
