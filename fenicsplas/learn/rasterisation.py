"""Find the voxels whose centres lie in tetrahedra. Those centres are the integer points."""

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.jit import kernel


@kernel
def rasterise(corners: Floats, points: Floats, lower: Ints, upper: Ints) -> tuple[Ints, Ints]:
    """Return the voxels of a box that lie in cells, each with its nearest point's row.

    Args:
        corners: Shape (cells, tetrahedra per cell, 4, 3).
        points: The quadrature points, with shape (cells, points per cell, 3).
        lower: The first voxel of the box. The result counts the box's voxels from it, in C order.
        upper: The voxel after the last one.
    """
    shape = upper - lower
    voxels = []
    rows = []
    for cell in range(len(corners)):
        for tetrahedron in corners[cell]:
            for i, j, k in _voxels_inside(tetrahedron, lower, upper):
                nearest = 0
                least = np.inf
                for q, (x, y, z) in enumerate(points[cell]):
                    squared_distance = (x - i) ** 2 + (y - j) ** 2 + (z - k) ** 2
                    if squared_distance < least * (1 - 1e-9):
                        nearest = q
                        least = squared_distance
                voxels.append(((i - lower[0]) * shape[1] + j - lower[1]) * shape[2] + k - lower[2])
                rows.append(cell * points.shape[1] + nearest)
    return np.array(voxels), np.array(rows)


@kernel
def _voxels_inside(tetrahedron: Floats, lower: Ints, upper: Ints) -> list[tuple[int, int, int]]:
    """Return the integer points that lie both in a tetrahedron and in a box."""
    inside = [(0, 0, 0) for _ in range(0)]  # an empty list whose type numba can infer
    low = [max(int(np.ceil(tetrahedron[:, a].min() - 1e-9)), lower[a]) for a in range(3)]
    high = [min(int(np.floor(tetrahedron[:, a].max() + 1e-9)) + 1, upper[a]) for a in range(3)]
    if low[0] >= high[0] or low[1] >= high[1] or low[2] >= high[2]:
        return inside
    inverse = np.linalg.inv(tetrahedron[1:] - tetrahedron[0])
    for i in range(low[0], high[0]):
        for j in range(low[1], high[1]):
            for k in range(low[2], high[2]):
                x, y, z = i - tetrahedron[0, 0], j - tetrahedron[0, 1], k - tetrahedron[0, 2]
                # The barycentric coordinates are a, b, c and what they leave of 1.
                a = x * inverse[0, 0] + y * inverse[1, 0] + z * inverse[2, 0]
                b = x * inverse[0, 1] + y * inverse[1, 1] + z * inverse[2, 1]
                c = x * inverse[0, 2] + y * inverse[1, 2] + z * inverse[2, 2]
                if min(a, b, c, 1 - a - b - c) >= -1e-9:
                    inside.append((i, j, k))
    return inside
