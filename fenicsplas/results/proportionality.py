"""The paper's measure of how far a stress has turned away from the elastic one."""

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats


def proportionality(elastic_stress: Floats, stress: Floats) -> dict[str, Floats]:
    """Return each of `PROPORTIONALITY_FIELDS`, for Mandel stresses.

    The projected stress is the part of the deviator along the elastic deviator, xi is the
    rest, and xi_rel is |xi| over the norm of the deviator, or 0 where that vanishes.
    """
    direction, deviator = tensors.deviator(elastic_stress), tensors.deviator(stress)
    elastic_square, square = (tensors.contract(part, part) for part in (direction, deviator))
    share = tensors.contract(direction, deviator) / np.where(elastic_square > 0, elastic_square, 1)
    projected = share[:, None] * direction
    xi = deviator - projected
    relative = np.sqrt(tensors.contract(xi, xi) / np.where(square > 0, square, 1))
    return {"projected_stress": projected, "xi": xi, "xi_rel": relative}
