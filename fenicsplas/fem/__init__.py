"""Everything that runs on dolfinx and MPI ranks."""

from fenicsplas.optional import require_dolfinx
from fenicsplas.parallel import one_thread_per_rank

require_dolfinx()
one_thread_per_rank()
