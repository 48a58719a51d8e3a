"""The stress of a bar under a history of its strain, by any law."""

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.jit import kernel
from fenicsplas.materials.law import (
    FAILED,
    FLOWED,
    INCREMENT_ROWS,
    PLASTIC_STRESS,
    ROOT_3_2,
    TWO_MU,
    Law,
)
from fenicsplas.materials.parameters import Parameters, commit, pack_parameters, update


def bar_stress(law: Law, E: float, strain: Floats) -> Floats:
    """Return the stress of a virgin bar at each strain; NaN from where the law has no solution."""
    return _follow_strain(pack_parameters([law]), np.zeros(law.state_rows), E, strain)


@kernel
def _follow_strain(parameters: Parameters, state: Floats, E: float, history: Floats) -> Floats:
    """The first axis is the deviator of a uniaxial stress, and the others carry no stress."""
    strain, stiffness, increment = np.zeros(5), np.zeros(5), np.zeros(INCREMENT_ROWS)
    stiffness[0] = E / (1.5 * parameters.values[0, TWO_MU])
    stress = np.full(len(history), np.nan)
    for step in range(len(history)):
        strain[0] = E * history[step] / ROOT_3_2
        outcome = update(parameters, 0, state, strain, stiffness, 0.0, 0.0, increment)
        if outcome == FAILED:
            break
        if outcome == FLOWED:
            commit(parameters, 0, state, 0.0, 0.0, increment)
        stress[step] = ROOT_3_2 * (strain[0] - stiffness[0] * state[PLASTIC_STRESS])
    return stress
