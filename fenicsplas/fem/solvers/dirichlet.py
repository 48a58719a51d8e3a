"""Which dofs of our displacement space a user's Dirichlet conditions hold."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem

from fenicsplas._core.aliases import Ints, Mask
from fenicsplas._core.parallel import raise_on_all_ranks
from fenicsplas.errors import InputError
from fenicsplas.fem.space import DisplacementSpace

_OTHER_SPACE = (
    "bcs must be defined on the displacement's space, on one of its components, or on another "
    "space with the same mesh and element."
)


def held_dofs(space: DisplacementSpace, bcs: Sequence[fem.DirichletBC]) -> Mask:
    """Tell which dofs are held, with shape (nodes with ghosts, dimension). Collective.

    Two spaces of one element may number their dofs differently, so they are matched cell by cell.
    """
    nodes = space.function_space.dofmap.list
    held = np.zeros((len(space.node_coordinates), space.dim), dtype=bool)
    with raise_on_all_ranks(space.comm):
        for bc in bcs:
            if not isinstance(bc, fem.DirichletBC):
                raise InputError(f"bcs must be a list of DirichletBC, not of {type(bc).__name__}.")
            if bc.function_space.dofmap.bs == space.dim and np.shares_memory(
                bc.function_space.dofmap.map(), nodes
            ):
                held.ravel()[bc.dof_indices()[0]] = True
                continue
            theirs, axes = _dofs_by_cell(space, bc)
            marked = np.zeros(theirs.max(initial=0) + 1, dtype=bool)
            marked[bc.dof_indices()[0]] = True
            for column, axis in enumerate(axes):
                held[nodes[marked[theirs[..., column]]], axis] = True
    owned = held[: space.owned_nodes].ravel().astype(float)
    return space.with_ghosts(owned).reshape(held.shape) > 0


def _dofs_by_cell(space: DisplacementSpace, bc: fem.DirichletBC) -> tuple[Ints, Sequence[int]]:
    """Return a condition's own dofs as shape (cells, nodes, components), and those components."""
    function_space, shape = bc.function_space, space.function_space.dofmap.list.shape
    dofmap, geometry = function_space.dofmap, space.mesh.geometry
    if not np.array_equal(function_space.mesh.geometry.x, geometry.x):
        raise InputError(_OTHER_SPACE)
    dofs = dofmap.map()[..., None] * dofmap.bs + np.arange(dofmap.bs)
    width, component = dofs.shape[1] * dofs.shape[2], function_space.component()
    is_component = len(component) > 1 or (component and dofmap.index_map_bs == space.dim)
    if len(dofs) == shape[0] and width == shape[1] * space.dim:
        return dofs.reshape(*shape, space.dim), range(space.dim)
    if len(dofs) == shape[0] and width == shape[1] and is_component:
        return dofs, component[-1:]
    raise InputError(_OTHER_SPACE)
