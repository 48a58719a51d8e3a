"""The case file: its tables, their checks, and the templates that `init` writes."""
