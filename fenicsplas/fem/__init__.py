"""Everything that runs on dolfinx and MPI ranks."""

from fenicsplas._core.optional import require_dolfinx
from fenicsplas._core.parallel import one_thread_per_rank

require_dolfinx()
one_thread_per_rank()
