"""A field sampled on a voxel grid, and the neighbourhoods that the network sees."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats, Ints, Singles
from fenicsplas._core.jit import kernel
from fenicsplas.errors import InputError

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
    comm, starts = quadrature.comm, _first_voxels(centres, voxel_size)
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
    corners = _tetrahedra(quadrature) / voxel_size - 0.5
    points = quadrature.coordinates.reshape(-1, quadrature.per_cell, 3) / voxel_size - 0.5
    keys, outgoing = quadrature.keys, []
    for lower, upper in boxes:
        voxels, rows = _rasterise(corners, points, lower, upper)
        outgoing.append((voxels, keys[rows], values[rows].astype(np.float32)))
    voxels, keys, found = map(np.concatenate, zip(*comm.alltoall(outgoing), strict=True))
    # A centre on a face lies in two cells. The lower key wins, on any partition.
    order = np.lexsort((keys, voxels))
    order = order[np.diff(voxels[order], prepend=-1) > 0]
    grid = np.full(box[1] - box[0], VOID, dtype=np.float32)
    grid.flat[voxels[order]] = found[order]
    return Grid(grid, box[0], voxel_size)


def _tetrahedra(quadrature: Quadrature) -> Floats:
    """Return shape (cells, tetrahedra per cell, 4, 3). Curved cells are taken as straight."""
    mesh = quadrature.mesh
    if mesh.topology.dim != 3:
        raise InputError("the neural corrector needs a 3D mesh.")
    pieces = [[0, 1, 2, 3]] if mesh.ufl_cell().is_simplex else _TETRAHEDRA_OF_A_HEXAHEDRON
    return np.asarray(mesh.geometry.x[mesh.geometry.dofmaps[0][: quadrature.cells][:, pieces]])


@kernel
def _rasterise(corners: Floats, points: Floats, lower: Ints, upper: Ints) -> tuple[Ints, Ints]:
    """Return the voxels of a box that lie in cells, each with its nearest point's row."""
    voxels, rows, shape = [0][:0], [0][:0], upper - lower
    for cell in range(len(corners)):
        for tetrahedron in corners[cell]:
            for i, j, k in _inside(tetrahedron, lower, upper):
                nearest, least = 0, np.inf
                for q, (x, y, z) in enumerate(points[cell]):
                    distance = (x - i) ** 2 + (y - j) ** 2 + (z - k) ** 2
                    if distance < least * (1 - 1e-9):
                        nearest, least = q, distance
                voxels.append(((i - lower[0]) * shape[1] + j - lower[1]) * shape[2] + k - lower[2])
                rows.append(cell * points.shape[1] + nearest)
    return np.array(voxels), np.array(rows)


@kernel
def _inside(tetrahedron: Floats, lower: Ints, upper: Ints) -> list[tuple[int, int, int]]:
    """Return the integer grid points that lie both in a tetrahedron and in a box."""
    found = [(0, 0, 0)][:0]
    low = [max(int(np.ceil(tetrahedron[:, a].min() - 1e-9)), lower[a]) for a in range(3)]
    high = [min(int(np.floor(tetrahedron[:, a].max() + 1e-9)) + 1, upper[a]) for a in range(3)]
    if low[0] >= high[0] or low[1] >= high[1] or low[2] >= high[2]:
        return found
    m = np.linalg.inv(tetrahedron[1:] - tetrahedron[0])
    for i in range(low[0], high[0]):
        for j in range(low[1], high[1]):
            for k in range(low[2], high[2]):
                x, y, z = i - tetrahedron[0, 0], j - tetrahedron[0, 1], k - tetrahedron[0, 2]
                a = x * m[0, 0] + y * m[1, 0] + z * m[2, 0]
                b = x * m[0, 1] + y * m[1, 1] + z * m[2, 1]
                c = x * m[0, 2] + y * m[1, 2] + z * m[2, 2]
                if min(a, b, c, 1 - a - b - c) >= -1e-9:
                    found.append((i, j, k))
    return found
