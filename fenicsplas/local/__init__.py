"""One material point, on arrays alone: no dolfinx and no MPI."""
