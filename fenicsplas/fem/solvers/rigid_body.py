"""Check that the supports hold every separate solid of a mesh."""

import numpy as np
from dolfinx import la
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.parallel import global_sum
from fenicsplas.errors import InputError
from fenicsplas.fem.space import DisplacementSpace

_MOTIONS = [f"{verb} {axis}" for verb in ("move along", "turn about") for axis in "xyz"]


def check_held(space: DisplacementSpace, fixed: Ints) -> None:
    """Name a solid that can move without straining. Collective.

    Args:
        space: The mesh and its displacement space.
        fixed: The owned dofs that are prescribed.
    """
    count, solid = _solids(space)
    solid, x = solid[: space.owned_nodes], space.node_coordinates[: space.owned_nodes]

    def by_solid(values: Floats, owner: Ints) -> Floats:
        totals = [np.bincount(owner, column, minlength=count) for column in values.T]
        return global_sum(space.comm, np.column_stack(totals))

    nodes = by_solid(np.ones((len(x), 1)), solid)
    centre = by_solid(x, solid) / nodes
    arm = x - centre[solid]
    radius = np.sqrt(by_solid(arm**2, solid).sum(axis=1, keepdims=True) / nodes)

    node, direction = fixed // space.dim, np.eye(3)[fixed % space.dim]
    motions = [1] if space.model == "axisymmetric" else [0, 1, 5] if space.dim == 2 else range(6)
    modes = np.hstack([direction, np.cross(arm[node] / radius[solid[node]], direction)])[:, motions]
    gram = np.stack([by_solid(modes * mode[:, None], solid[node]) for mode in modes.T], axis=1)
    for index, (holding, shapes) in enumerate(zip(*np.linalg.eigh(gram), strict=True)):
        free = holding <= 1e-12 * holding.max()
        if free.any():
            freedom = (shapes[:, free] ** 2).sum(axis=1)
            names = [_MOTIONS[motions[i]] for i in sorted(np.argsort(-freedom)[: free.sum()])]
            where = ", ".join(f"{value:.4g}" for value in centre[index, : space.dim])
            which = "the part" if count == 1 else f"of {count} separate bodies, that at ({where})"
            raise InputError(
                f"the supports leave rigid-body motion: {which} can {', '.join(names)}. "
                "Fix more components of its displacement."
            )


def _solids(space: DisplacementSpace) -> tuple[int, Ints]:
    """Return the number of separate solids, and the one that each local node belongs to."""
    cells, nodes = space.function_space.dofmap.list, len(space.node_coordinates)
    count, piece = _components(cells[:, :1].repeat(cells.shape[1] - 1), cells[:, 1:].ravel(), nodes)
    counts = space.comm.allgather(count)
    piece = piece + sum(counts[: space.comm.rank])
    at_owner = la.vector(space.function_space.dofmap.index_map)
    at_owner.array[:] = piece
    at_owner.scatter_forward()
    links = np.column_stack([piece, at_owner.array])[space.owned_nodes :].astype(int)
    links = np.concatenate(space.comm.allgather(np.unique(links, axis=0)))
    count, solid_of_piece = _components(links[:, 0], links[:, 1], sum(counts))
    return count, solid_of_piece[piece]


def _components(first: Ints, second: Ints, size: int) -> tuple[int, Ints]:
    links = coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(size, size))
    count, label = connected_components(links, directed=False)
    return count, label
