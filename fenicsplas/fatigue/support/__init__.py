"""Notch support: the life of a stress that is averaged over a critical distance."""
