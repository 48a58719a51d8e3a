"""Recover the elastic stress on the surface, from the strain along it and the applied traction."""

from collections.abc import Sequence
from typing import NamedTuple

import basix
import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Mask
from fenicsplas._core.parallel import global_max
from fenicsplas.fem.space import DisplacementSpace
from fenicsplas.fem.surface.points import SurfacePoints
from fenicsplas.fem.surface.recovery import recovered
from fenicsplas.materials import plane_stress
from fenicsplas.materials.assignment import Materials


class Tractions(NamedTuple):
    """What acts on each surface point at f = 1.

    Attributes:
        applied: The traction, with shape (points, 3).
        held: Where a support acts, so that the traction is not known in advance.
    """

    applied: Floats
    held: Mask


def unsustainable_shear(tractions: Sequence[Floats], normals: Floats, materials: Materials) -> Mask:
    """Tell where the applied shear, summed over the channels' peaks, is too much for the metal.

    A coarse mesh can carry such a load, but the return mapping of a single surface point would
    find no strain that does. Such a point is treated as held.
    """
    shear = np.linalg.norm(np.cross(np.array(tractions), normals), axis=2).sum(axis=0)
    strength = [min(m.monotonic_stress(0.02), m.cyclic_stress(0.02)) for m in materials.members]
    return np.asarray(np.sqrt(3) * shear > 0.9 * np.array(strength)[materials.index])


class SurfaceStress(NamedTuple):
    """The elastic stress at the surface points, and two error indicators. All are tensors.

    Attributes:
        stress: The stress, which meets the applied traction.
        unbalanced: The solid's own stress, less the stress that meets the traction.
        scatter: The change that averaging at the nodes makes to the latter.
    """

    stress: Floats
    unbalanced: Floats
    scatter: Floats


def surface_stress(
    space: DisplacementSpace,
    surface: SurfacePoints,
    materials: Materials,
    solid: Floats,
    tractions: Tractions,
) -> SurfaceStress:
    """Return the stress that has the solid's in-plane strain and meets the traction. Collective.

    The strain along a facet is the accurate part of a finite element solution. Held points keep
    the solid's stress.
    """
    applied, held = tractions
    normals = surface.normals * ~held[:, None]
    normal_part = tensors.contract(applied, normals)[:, None] * normals
    wanted = tensors.symmetric_product(2 * applied - normal_part, normals)
    directions = plane_stress.directions(normals, space.model == "plane_stress")

    def meeting_the_traction(stress: Floats) -> Floats:
        return wanted + plane_stress.released(stress - wanted, materials, directions)

    stress = meeting_the_traction(solid)
    load = applied / (global_max(space.comm, np.abs(applied)) or 1)
    kind = np.column_stack([surface.normals, load * ~held[:, None], materials.index, held])
    scatter = meeting_the_traction(recovered(space, surface, stress, kind)) - stress
    outer = SurfaceStress(stress, solid - stress, scatter)
    if surface.facet_type != basix.CellType.triangle or surface.per_group == 1:
        return outer
    # On curved triangles the stress scatters, and the largest of many points is too high. The
    # average at the nodes is too low on a coarse mesh. Halfway between them is better than both.
    return outer._replace(stress=stress + scatter / 2 * ~held[:, None])
