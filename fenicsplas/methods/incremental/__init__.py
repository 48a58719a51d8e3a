"""The global methods: `reference` and `equilibrated`.

Both look for the correction w = u - sum of f_k u_k, which vanishes on the Dirichlet boundary.
The elastic solutions u_k balance the loads, so these never appear, and equilibrium reads

    K w = integral of (2 mu eps_p) : strain(v).

`reference` solves that among all displacements, and `equilibrated` in a reduced basis.
"""

from fenicsplas._core.optional import require_dolfinx

require_dolfinx()
