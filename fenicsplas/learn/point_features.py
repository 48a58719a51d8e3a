"""Network inputs from a point's own cell and stress state, in addition to the voxels around it.

Half of the error that the voxels leave arises at the scale of the cells, which are larger than a
voxel and not aligned with the grid. So each point also gets the change of its stress under a few
Jacobi sweeps that relax Neuber's plastic strain. Each sweep reaches one cell further, and needs no
linear solve.
"""

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats
from fenicsplas.corrector import PlasticCorrector
from fenicsplas.fem import kinematics
from fenicsplas.fem.space import DisplacementSpace
from fenicsplas.learn.setting import Setting

_SWEEPS = 8
_DAMPING = 0.4
_MOMENTUM = 0.6


def point_features(corrector: PlasticCorrector, setting: Setting) -> Floats:
    """Return `Recipe.point_features`, numbers of order 1, with a row per point. Collective."""
    space = corrector.space
    points = corrector.response.points
    stress = points.stress[points.inside_rows]
    von_mises = points.von_mises[points.inside_rows]
    divisor = np.maximum(von_mises, 1e-6 * setting.threshold)
    direction = tensors.deviator(stress) / divisor[:, None]
    excess = np.maximum(von_mises / setting.threshold - 1, 0)

    cell_excess = space.quadrature.cell_means(excess).repeat(space.quadrature.per_cell)
    changes = _relax(space, excess[:, None] * direction, direction)
    surroundings = np.column_stack([cell_excess - excess, *(10 * change for change in changes)])
    triaxiality = tensors.mean(stress) / divisor
    axial = direction[:, 0]
    shear = np.hypot(direction[:, 4], direction[:, 5])
    state = np.column_stack([triaxiality, axial, shear])
    return np.column_stack([np.arcsinh(surroundings / (excess[:, None] + 0.02)), 3 * state])


def _relax(space: DisplacementSpace, plastic_stress: Floats, direction: Floats) -> list[Floats]:
    """Return the change of the von Mises stress over each pair of sweeps."""
    diagonal = space.stiffness_diagonal()
    geometry = kinematics.tabulate(space, space.quadrature)
    all_points = np.arange(len(plastic_stress))
    unbalanced = plastic_stress
    step = np.zeros(1)
    changes = []
    for _ in range(_SWEEPS):
        forces = kinematics.forces(space, geometry, all_points, unbalanced)
        step = _MOMENTUM * step + space.with_ghosts(_DAMPING * forces / diagonal)
        strain = kinematics.strain(geometry, step.reshape(-1, space.dim), all_points)
        stress = space.materials.stress(strain)
        unbalanced = unbalanced - stress
        changes.append(1.5 * tensors.contract(stress, direction))
    return [first + second for first, second in zip(changes[::2], changes[1::2], strict=True)]
