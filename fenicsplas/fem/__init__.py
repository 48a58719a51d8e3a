"""Everything that runs on dolfinx and MPI ranks."""

from fenicsplas.optional import require_dolfinx

require_dolfinx()
