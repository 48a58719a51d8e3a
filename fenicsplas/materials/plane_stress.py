"""Points at which some components of the stress are prescribed, and their strains are free.

That is so on a surface, whose traction is given, and in plane stress. Each point has three
orthonormal Mandel vectors, the `directions` of those components. Unused ones are zero.
"""

import math

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats
from fenicsplas.materials.assignment import Materials

NONE = np.zeros((0, 3, 6))


def directions(normals: Floats, plane_stress: bool) -> Floats:
    """Return shape (points, 3, 6), from unit normals that are zero where no traction is given.

    In plane stress zz comes first, and the normals lie in the plane.
    """
    in_plane = np.abs(normals[:, 2:]) < 0.9
    first = np.cross(np.where(in_plane, [0.0, 0, 1], [1.0, 0, 0]), normals)
    first /= np.maximum(np.linalg.norm(first, axis=1, keepdims=True), 1e-300)
    pairs = [math.sqrt(2) * np.cross(normals, first), math.sqrt(2) * first, normals]
    found = np.stack([tensors.symmetric_product(vector, normals) for vector in pairs], axis=1)
    if plane_stress:
        found[:, 0] = np.eye(6)[2]
    return found


def part_along(stress: Floats, directions: Floats) -> Floats:
    """Return the prescribed components of a stress, as a tensor."""
    return np.einsum("pk,pkc->pc", np.einsum("pkc,pc->pk", directions, stress), directions)


def released(stress: Floats, materials: Materials, directions: Floats) -> Floats:
    """Cancel the prescribed components of a stress, by elastic strains along their directions.

    This acts on the last `len(directions)` points. The array is changed in place, and returned.
    """
    rows = np.arange(len(stress) - len(directions), len(stress))
    mu, bulk = (materials.constant(name)[rows] for name in ("mu", "bulk_modulus"))
    lam, along = bulk - 2 * mu / 3, part_along(stress[rows], directions)
    unit = part_along(np.broadcast_to(tensors.IDENTITY, along.shape), directions)
    pressure = 3 * lam * tensors.mean(along) / (2 * mu + 3 * lam * tensors.mean(unit))
    stress[rows] -= along + pressure[:, None] * (tensors.IDENTITY - unit)
    return stress
