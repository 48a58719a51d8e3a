"""Points at which some components of the stress are prescribed, and their strains are free.

That is so in plane stress, and on a surface, whose traction is given. Each such point has three
orthonormal Mandel vectors, the `directions` of those components. Unused ones are zero.

The free strains are eliminated before the law is called. What is left is an elastic stiffness
between the deviators, which is diagonal in the point's own `Frames`.
"""

import math
from dataclasses import dataclass

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.materials.assignment import Materials
from fenicsplas.materials.return_mapping import BULK, COUPLING, FRAME_SIZE, STIFFNESS

NONE = np.zeros((0, 3, 6))
AXES = np.eye(6)[[0, 1, 3, 4, 5, 2]]
"""The frame of a point inside a solid: five orthonormal deviators, and then the pressure."""
AXES[[0, 1, 5], :3] = np.array([[1, -1, 0], [1, 1, -2], [1, 1, 1]]) / np.sqrt([[2], [6], [3]])
_ONLY_ZZ = np.outer([1, 0, 0], np.eye(6)[2])


def directions(normals: Floats, plane_stress: bool) -> Floats:
    """Return shape (points, 3, 6), from unit normals that are zero where no traction is given.

    In plane stress zz comes first, and the normals lie in the plane.
    """
    in_plane = np.abs(normals[:, 2:]) < 0.9
    tangent = np.cross(np.where(in_plane, [0.0, 0, 1], [1.0, 0, 0]), normals)
    tangent /= np.maximum(np.linalg.norm(tangent, axis=1, keepdims=True), 1e-300)
    partners = [math.sqrt(2) * np.cross(normals, tangent), math.sqrt(2) * tangent, normals]
    tractions = np.stack([tensors.symmetric_product(v, normals) for v in partners], axis=1)
    if plane_stress:
        tractions[:, 0] = np.eye(6)[2]
    return tractions


def part_along(stress: Floats, directions: Floats) -> Floats:
    """Return the prescribed components of a stress, as a tensor."""
    return np.einsum("pk,pkc->pc", np.einsum("pkc,pc->pk", directions, stress), directions)


def released(stress: Floats, materials: Materials, directions: Floats) -> Floats:
    """Cancel the prescribed components of a stress, by elastic strains along their directions.

    This acts on the last `len(directions)` points. The array is changed in place, and returned.
    """
    rows = np.arange(len(stress) - len(directions), len(stress))
    mu, bulk = (materials.constant(name)[rows] for name in ("mu", "bulk_modulus"))
    lam = bulk - 2 * mu / 3
    along = part_along(stress[rows], directions)
    unit = part_along(np.broadcast_to(tensors.IDENTITY, along.shape), directions)
    pressure = 3 * lam * tensors.mean(along) / (2 * mu + 3 * lam * tensors.mean(unit))
    stress[rows] -= along + pressure[:, None] * (tensors.IDENTITY - unit)
    return stress


@dataclass(frozen=True, eq=False)
class Frames:
    """For each point, five deviators along which its elastic stiffness is diagonal.

    Attributes:
        table: A row for each distinct frame: the five axes as Mandel vectors; from `STIFFNESS` on,
            the stiffness along each over 2 mu; and from `COUPLING` on, the stress along each, over
            2 mu, that a unit strain along the pressure axis causes. `BULK` is that along the
            pressure axis itself. Row 0 is `AXES`, where `BULK` depends on the material, and is 0.
        index: The row of each point.
    """

    table: Floats
    index: Ints

    @classmethod
    def of(cls, materials: Materials, directions: Floats = NONE) -> "Frames":
        """Make the frames of some points, of which the last `len(directions)` have directions."""
        kinds = len(materials.members)
        rows = np.arange(len(materials) - len(directions), len(materials))
        in_sheet = (directions == _ONLY_ZZ).all(axis=(1, 2))
        distinct = directions.any(axis=(1, 2)) & ~in_sheet
        index = np.zeros(len(materials), np.int32)
        index[rows[in_sheet]] = 1 + materials.index[rows[in_sheet]]
        index[rows[distinct]] = 1 + kinds + np.arange(np.count_nonzero(distinct))
        of_frame = np.append(np.arange(kinds), materials.index[rows[distinct]])
        others = _diagonalize(
            Materials(materials.members, of_frame),
            np.concatenate([np.tile(_ONLY_ZZ, (kinds, 1, 1)), directions[distinct]]),
        )
        solid = np.hstack([AXES[:5].ravel(), np.ones(5), np.zeros(6)])
        return cls(np.vstack([solid, others]), index)

    def at(self, points: Ints) -> "Frames":
        """Return the frames of some of the points."""
        return Frames(self.table, self.index[points])

    @property
    def axes(self) -> Floats:
        """The axes of each point, with shape (points, 5, 6)."""
        return self.table[self.index, :STIFFNESS].reshape(-1, 5, 6)

    def to_mandel(self, deviators: np.ndarray) -> Floats:
        """Turn one deviator for each point, given along the point's own axes, into Mandel's."""
        mandel = deviators @ AXES[:5]
        turned = np.flatnonzero(self.index)
        mandel[turned] = np.einsum("pi,pic->pc", deviators[turned], self.at(turned).axes)
        return np.asarray(mandel)


def _diagonalize(materials: Materials, directions: Floats) -> Floats:
    """Return the rows of `Frames.table` for some points that all have directions."""
    count = len(materials)
    columns = [
        released(materials.stress(np.tile(axis, (count, 1))), materials, directions)
        for axis in AXES
    ]
    matrix = np.stack(columns, axis=1) @ AXES.T / (2 * materials.constant("mu"))[:, None, None]
    stiffness, rotation = np.linalg.eigh(matrix[:, :5, :5])
    table = np.empty((count, FRAME_SIZE))
    table[:, :STIFFNESS] = tensors.times(rotation.swapaxes(1, 2), AXES[:5]).reshape(count, -1)
    table[:, STIFFNESS:COUPLING] = np.maximum(stiffness, 0)
    table[:, BULK] = matrix[:, 5, 5]
    table[:, COUPLING:BULK] = np.einsum("pi,pij->pj", matrix[:, 5, :5], rotation)
    return table
