"""Convert between dolfinx's Dirichlet conditions and a mask of the held dofs."""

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
            dofmap = bc.function_space.dofmap
            if dofmap.bs == space.dim and np.shares_memory(dofmap.map(), nodes):
                held.ravel()[bc.dof_indices()[0]] = True
                continue
            cell_dofs, axes = _dofs_by_cell(space, bc)
            is_prescribed = np.zeros(cell_dofs.max(initial=0) + 1, dtype=bool)
            is_prescribed[bc.dof_indices()[0]] = True
            for column, axis in enumerate(axes):
                held[nodes[is_prescribed[cell_dofs[..., column]]], axis] = True
    owned = held[: space.owned_nodes].ravel().astype(float)
    return space.with_ghosts(owned).reshape(held.shape) > 0


def _dofs_by_cell(space: DisplacementSpace, bc: fem.DirichletBC) -> tuple[Ints, Sequence[int]]:
    """Return a condition's own dofs as shape (cells, nodes, components), and those components."""
    bc_space = bc.function_space
    if not np.array_equal(bc_space.mesh.geometry.x, space.mesh.geometry.x):
        raise InputError(_OTHER_SPACE)
    cells, nodes_per_cell = space.function_space.dofmap.list.shape
    dofmap = bc_space.dofmap
    dofs = dofmap.map()[..., None] * dofmap.bs + np.arange(dofmap.bs)
    dofs_per_cell = dofs.shape[1] * dofs.shape[2]
    if len(dofs) == cells and dofs_per_cell == nodes_per_cell * space.dim:
        return dofs.reshape(cells, nodes_per_cell, space.dim), range(space.dim)
    component = bc_space.component()
    is_component = len(component) > 1 or (component and dofmap.index_map_bs == space.dim)
    if len(dofs) == cells and dofs_per_cell == nodes_per_cell and is_component:
        return dofs, component[-1:]
    raise InputError(_OTHER_SPACE)


def zero_conditions(space: DisplacementSpace, held: Mask) -> list[fem.DirichletBC]:
    """Return conditions that hold some dofs at zero.

    They lie on our own space, since dolfinx ignores those that were made on a copy of it.
    """
    dofs = np.flatnonzero(held).astype(np.int32)
    conditions = []
    for axis in range(space.dim):
        component = space.function_space.sub(axis)
        conditions.append(fem.dirichletbc(np.float64(0), dofs[dofs % space.dim == axis], component))
    return conditions
