"""What stands for the load where stress and strain are given, and the load itself is not known."""

import numpy as np

from fenicsplas._core.aliases import Ints
from fenicsplas.errors import InputError
from fenicsplas.loading.history import LoadPath


class GivenSteps(LoadPath):
    """One period of steps, whose stress and strain count as they are: with a factor of 1.

    Nothing is known between the steps or before the first, so damage is counted at them alone.
    """

    def __init__(self, count: int) -> None:
        self.factors = np.ones((count, 1))
        self.times = np.arange(count, dtype=float)
        self.cycle_ends = np.array([count - 1])

    @property
    def peak(self) -> float:
        """1, since the stresses are given at their full size."""
        return 1.0

    @property
    def turning_points(self) -> Ints:
        """All steps but the last, since the path may turn at any."""
        return np.arange(len(self) - 1)

    def scaled(self, factor: float) -> LoadPath:
        """Refuse, since an elasto-plastic result does not scale with its load."""
        raise InputError("given stresses and strains cannot be scaled to another load.")
