"""Points on the surface of a part, and the recovery of the stress there."""
