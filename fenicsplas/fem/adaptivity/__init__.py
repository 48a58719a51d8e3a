"""The mesh error at the hot spots, singular peaks, and refinement to a tolerance."""
