"""Material constants, hardening laws, the return mapping and fits, on arrays alone."""
