"""A field sampled on a voxel grid, and the neighbourhoods that the network sees."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats, Ints, Singles
from fenicsplas.errors import InputError
from fenicsplas.learn.rasterisation import rasterise

if TYPE_CHECKING:
    from fenicsplas.fem.quadrature import Quadrature

SIDE = 16
VOID = -1.0
MAX_VOXELS = 500_000_000
_TETRAHEDRA_OF_A_HEXAHEDRON = [[0, a, a + b, 7] for a, b, _ in itertools.permutations((1, 2, 4))]


class Grid(NamedTuple):
    """A field at voxel centres, with `VOID` in pores and outside the part.

    Voxel (0, 0, 0) has its lower corner at the origin.

    Attributes:
        values: The values in one box-shaped part of an unbounded grid.
        first: The index of that box's first voxel.
        voxel_size: The edge of a voxel.
    """

    values: Singles
    first: Ints
    voxel_size: float

    def starts(self, positions: Floats) -> Ints:
        """Return where in `values` the neighbourhood of each position starts."""
        return _first_voxels(positions, self.voxel_size) - self.first

    def neighbourhood(self, start: Ints) -> Singles:
        """Return a view of shape (16, 16, 16)."""
        i, j, k = start
        return self.values[i : i + SIDE, j : j + SIDE, k : k + SIDE]

    def neighbourhoods(self, starts: Ints) -> Singles:
        """Return shape (n, 16, 16, 16)."""
        return np.stack([self.neighbourhood(start) for start in starts])


def _first_voxels(positions: Floats, voxel_size: float) -> Ints:
    """Return the index of the first voxel of each position's neighbourhood.

    A neighbourhood is centred on the nearest grid corner, so that its mirror image stays centred.
    """
    return np.floor(positions / voxel_size + 0.5 + 1e-7).astype(np.int64) - SIDE // 2


def sample(quadrature: Quadrature, values: Floats, centres: Floats, voxel_size: float) -> Grid:
    """Sample a field in a box that holds the neighbourhoods of this rank's centres. Collective.

    A voxel takes the value of the nearest quadrature point in the cell that holds its centre.
    Each rank sends the others its voxels that lie in their boxes.
    """
    comm = quadrature.comm
    starts = _first_voxels(centres, voxel_size)
    box = np.zeros((2, 3), dtype=np.int64)
    if len(starts):
        box[:] = starts.min(axis=0), starts.max(axis=0) + SIDE
    boxes = comm.allgather(box)
    largest = max(np.prod(upper - lower, dtype=float) for lower, upper in boxes)
    if largest > MAX_VOXELS:
        raise InputError(
            f"the yielding points span {largest:.3g} voxels of size {voxel_size:g}, and the limit "
            f"is {MAX_VOXELS:,} a rank. Is the mesh in the model's unit of length?"
        )
    # In these coordinates the voxels' centres are the integer points.
    corners = _tetrahedra(quadrature) / voxel_size - 0.5
    points = quadrature.coordinates.reshape(-1, quadrature.per_cell, 3) / voxel_size - 0.5
    keys = quadrature.keys
    outgoing = []
    for lower, upper in boxes:
        voxels, rows = rasterise(corners, points, lower, upper)
        outgoing.append((voxels, keys[rows], values[rows].astype(np.float32)))
    voxels, keys, received = map(np.concatenate, zip(*comm.alltoall(outgoing), strict=True))
    # A centre on a face lies in two cells. The lower key wins, on any partition.
    order = np.lexsort((keys, voxels))
    order = order[np.diff(voxels[order], prepend=-1) > 0]
    grid = np.full(box[1] - box[0], VOID, dtype=np.float32)
    grid.flat[voxels[order]] = received[order]
    return Grid(grid, box[0], voxel_size)


def _tetrahedra(quadrature: Quadrature) -> Floats:
    """Return shape (cells, tetrahedra per cell, 4, 3). Curved cells are taken as straight."""
    mesh = quadrature.mesh
    if mesh.topology.dim != 3:
        raise InputError("the neural corrector needs a 3D mesh.")
    pieces = [[0, 1, 2, 3]] if mesh.ufl_cell().is_simplex else _TETRAHEDRA_OF_A_HEXAHEDRON
    return np.asarray(mesh.geometry.x[mesh.geometry.dofmaps[0][: quadrature.cells][:, pieces]])
