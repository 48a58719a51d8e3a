"""Hooke's law of isotropic materials, on Mandel vectors."""

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints


def apply_moduli(tensor: Floats, deviatoric: Floats, volumetric: Floats, index: Ints) -> Floats:
    """Scale the deviator and the hydrostatic part of each point's tensor by its own moduli.

    With 2 mu and 3 K that turns strain into stress, and with their inverses back.

    Args:
        tensor: Shape (points, 6).
        deviatoric: The factor on the deviator, for each material.
        volumetric: The factor on the hydrostatic part, for each material.
        index: The material of each point.
    """
    if len(deviatoric) == 1:
        matrix = deviatoric * np.eye(6) + (volumetric - deviatoric) * tensors.PRESSURE
        return tensors.times(tensor, matrix)
    pressure = (volumetric - deviatoric)[index] * tensors.mean(tensor)
    return tensors.add_to_diagonal(deviatoric[index, None] * tensor, pressure)
