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
_DAMPING, _MOMENTUM = 0.4, 0.6


def point_features(corrector: PlasticCorrector, setting: Setting) -> Floats:
    """Return `Recipe.point_features`, numbers of order 1, with a row per point. Collective."""
    body, points = corrector.space, corrector.response.points
    elastic_stress, stress = points.stress[points.inside_rows], points.von_mises[points.inside_rows]
    safe, excess = (
        np.maximum(stress, 1e-6 * setting.threshold),
        np.maximum(stress / setting.threshold - 1, 0),
    )
    direction = tensors.deviator(elastic_stress) / safe[:, None]
    in_cell = body.quadrature.cell_means(excess).repeat(body.quadrature.per_cell)
    changes = _relaxed(body, excess[:, None] * direction, direction)
    ratios = np.column_stack([in_cell - excess, *(10 * change for change in changes)])
    state = [tensors.mean(elastic_stress) / safe, direction[:, 0], np.hypot(*direction[:, 4:].T)]
    return np.column_stack([np.arcsinh(ratios / (excess[:, None] + 0.02)), 3 * np.transpose(state)])


def _relaxed(body: DisplacementSpace, relaxation: Floats, direction: Floats) -> list[Floats]:
    """Return the change of the von Mises stress over each pair of sweeps."""
    diagonal = body.stiffness_diagonal()
    mesh, every = kinematics.tabulate(body, body.quadrature), np.arange(len(relaxation))
    changes, unbalanced, step = [], relaxation, np.zeros(1)
    for _ in range(_SWEEPS):
        forces = kinematics.forces(body, mesh, every, unbalanced)
        step = _MOMENTUM * step + body.with_ghosts(_DAMPING * forces / diagonal)
        stress = body.materials.stress(kinematics.strain(mesh, step.reshape(-1, body.dim), every))
        unbalanced = unbalanced - stress
        changes.append(1.5 * tensors.contract(stress, direction))
    return [first + second for first, second in zip(changes[::2], changes[1::2], strict=True)]
