"""The increments in which a method marches along a load path."""

import math

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas.loading.channels import peaks_of
from fenicsplas.loading.history import PRELOADED, VIRGIN, LoadPath


class LoadIncrements:
    """A path, cut into branches at its turning points, and each branch into equal increments.

    Lengths are measured with each channel scaled to its own peak. A hold has no length, but keeps
    its positions.

    Args:
        load: The path.
        substeps: The increments across the widest range of a channel. Short branches get fewer.
        finer_until: A position up to which branches get twice as many.

    Attributes:
        corners: The positions that bound the branches, from `VIRGIN` on.
    """

    def __init__(self, load: LoadPath, substeps: int, finer_until: float = VIRGIN) -> None:
        self._finer_until = finer_until
        self.load, self._substeps, self._reach = load, substeps, peaks_of(load)
        self._positions = np.concatenate([[VIRGIN, PRELOADED], np.arange(len(load))])
        points = self.scaled(self._positions)
        legs = np.linalg.norm(np.diff(points, axis=0), axis=1)
        self._distances = np.append(0.0, np.cumsum(legs))
        first = [VIRGIN] if load.preload is None else [VIRGIN, PRELOADED]
        self.corners = np.append(first, load.select("peaks")).astype(float)
        longest = np.diff(self.distances(self.corners)).max()
        self.longest = float(longest if points.shape[1] == 1 else np.ptp(points, axis=0).max())

    def scaled(self, positions: Floats | float) -> Floats:
        """Return the factors at some positions, over each channel's peak."""
        return self.load.factors_at(positions) / self._reach

    def distance(self, position: float) -> float:
        """Return the length of the path up to a position."""
        return float(np.interp(position, self._positions, self._distances))

    def distances(self, positions: Floats) -> Floats:
        """Return the length of the path up to each of several positions."""
        return np.asarray(np.interp(positions, self._positions, self._distances))

    def share(self, start: float, position: float, end: float) -> float:
        """Return how far a position is on the way between two others, by length."""
        a, b, c = self.distances(np.array([start, position, end]))
        return float((b - a) / (c - a)) if c > a else 1.0

    def divided(self, start: float, end: float, count: int) -> list[float]:
        """Split the path between two positions into equal lengths; return where each ends."""
        marks = np.linspace(self.distance(start), self.distance(end), count + 1)[1:-1]
        return [*np.interp(marks, self._distances, self._positions).tolist(), end]

    def increments(self, branch: int) -> list[float]:
        """Return the positions at which the increments of a branch end."""
        start, end = self.corners[branch : branch + 2]
        length = self.distance(end) - self.distance(start)
        share = max(length / self.longest, 0.25) if length else 0
        share *= 2 if start < self._finer_until else 1
        return self.divided(start, end, max(math.ceil(self._substeps * share - 1e-6), 1))
