"""Load histories, and the supports and loads that they scale."""
