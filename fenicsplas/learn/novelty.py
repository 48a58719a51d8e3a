"""Detect neighbourhoods unlike those of training, where the network cannot be trusted."""

from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats, Mask, Singles
from fenicsplas.learn.voxels import SIDE

_USUAL = 99.5  # the percentile of training neighbourhoods that count as familiar


def describe(neighbourhoods: Singles, threshold: float) -> Floats:
    """Return a row of statistics of the voids and the elastic stress for each neighbourhood."""
    columns = []
    for margin in (0, SIDE // 4):  # the whole neighbourhood, and its core
        span = slice(margin, SIDE - margin)
        cube = neighbourhoods[:, span, span, span]
        void = cube < 0
        stress = np.where(void, 0, cube / np.float32(threshold))
        solid = np.maximum(1 - void.mean(axis=(1, 2, 3)), 1e-3)
        columns += [solid, stress.max(axis=(1, 2, 3))]
        columns += [
            values.mean(axis=(1, 2, 3)) / solid for values in (stress, stress**2, stress > 1)
        ]
        walls = [np.diff(void, axis=axis).mean(axis=(1, 2, 3)) for axis in (1, 2, 3)]
        columns += [walls[0], walls[1] + walls[2]]
    return np.column_stack(columns).astype(np.float64)


class Familiar(NamedTuple):
    """The ellipsoid that holds the `describe` rows of nearly all training neighbourhoods."""

    centre: Floats
    whitening: Floats

    @classmethod
    def fit(cls, descriptions: Floats) -> "Familiar":
        """Fit the ellipsoid to the rows of the training neighbourhoods."""
        centre = descriptions.mean(axis=0)
        offsets = descriptions - centre
        variances, axes = np.linalg.eigh(offsets.T @ offsets / len(offsets))
        whitening = axes / np.sqrt(np.maximum(variances, 0) + 1e-10)
        radius = np.percentile(np.linalg.norm(offsets @ whitening, axis=1), _USUAL)
        return cls(centre, whitening / max(radius, 1.0))

    def excludes(self, descriptions: Floats) -> Mask:
        """Tell which neighbourhoods lie outside."""
        return np.linalg.norm((descriptions - self.centre) @ self.whitening, axis=1) > 1
