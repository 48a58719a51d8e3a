"""The increments of a long history as arrays, and the racetrack filter that drops ripples."""

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.jit import kernel
from fenicsplas.loading.channels import peaks_of
from fenicsplas.loading.history import PRELOADED, VIRGIN, LoadPath
from fenicsplas.loading.increments import LoadIncrements

LONG_PERIOD, LONG_HISTORY = 100, 2000
"""The turning points, in the last period or in all, from which a history takes shortcuts."""


def is_long(load: LoadPath) -> bool:
    """Tell whether a history is worth the shortcuts."""
    turns = load.turning_points
    return bool(len(turns) >= LONG_HISTORY or np.sum(turns > load.period()[0]) >= LONG_PERIOD)


class FilteredHistory:
    """The ends of all increments, called nodes. The first is the virgin state.

    Args:
        load: The path.
        substeps: One load factor gets so many increments across its range. With channels every
            step is a node, and no increment is longer than 3 / substeps of their peaks.

    Attributes:
        factors: Shape (nodes, channels).
        spread: Shape (channels, channels). The factors are `white @ spread`.
        white: The whitened path: the factors in coordinates with unit variance in every direction.
    """

    def __init__(self, load: LoadPath, substeps: int) -> None:
        self._route = route = LoadIncrements(load, substeps)
        corners, longest = route.corners, route.longest / substeps
        if load.names:
            corners, longest = np.append([VIRGIN, PRELOADED], np.arange(len(load))), 3 / substeps
        corners = corners[np.unique(route.distances(corners), return_index=True)[1]]
        along = route.distances(corners)
        marks = np.append(0, np.cumsum(np.maximum(np.ceil(np.diff(along) / longest - 1e-9), 1)))
        nodes, at_corners = np.arange(marks[-1] + 1), load.factors_at(corners)
        self._distances = np.interp(nodes, marks, along)
        self.factors = np.column_stack([np.interp(nodes, marks, f) for f in at_corners.T])
        self.white, self.spread = whiten(self.factors, peaks_of(load))
        self._kept: dict[int, Ints] = {}

    def __len__(self) -> int:
        return len(self.factors)

    def nodes_at(self, positions: Floats) -> Floats:
        """Return the number of the node at each position, with a fraction between two."""
        found = np.interp(self._route.distances(positions), self._distances, np.arange(len(self)))
        return np.asarray(found.round(6))

    def kept(self, level: int) -> Ints:
        """Return the nodes that a racetrack filter of radius 2 ** (level / 2) keeps."""
        if level not in self._kept:
            self._kept[level] = racetrack_filter(self.white, 2 ** (level / 2))
        return self._kept[level]


def whiten(factors: Floats, reach: Floats) -> tuple[Floats, Floats]:
    """Return `white` and `spread` of some rows of factors, given their peaks."""
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov((factors / reach).T)))
    sizes = np.sqrt(np.maximum(variances, 1e-6 * variances.max() or 1))
    return factors / reach @ axes / sizes, (axes * sizes).T * reach


@kernel
def racetrack_filter(path: Floats, radius: float) -> Ints:
    """Return the rows at which a path drags a ball along, which starts around its first row.

    This is the racetrack filter. In one dimension it keeps every loop wider than the ball.
    """
    centre, kept, count = path[0].copy(), np.empty(len(path), np.int32), 0
    for row in range(len(path)):
        square = 0.0
        for k in range(len(centre)):
            square += (path[row, k] - centre[k]) ** 2
        if square > radius * radius:
            share = 1 - radius / np.sqrt(square)
            for k in range(len(centre)):
                centre[k] += share * (path[row, k] - centre[k])
            kept[count], count = row, count + 1
    return kept[:count].copy()


def largest_excursions(path: np.ndarray, count: int) -> Ints:
    """Return the first row of a path, and about `count` rows of its largest excursions.

    Those pass a racetrack filter that is widened until few enough are left. There are more if the
    largest loops are all alike, since those go all at once.
    """
    rows = np.arange(len(path))
    if len(rows) <= count:
        return rows
    path = np.ascontiguousarray(path, np.float64)
    radius = _farthest_from_start(path) / 16
    while len(rows) > count and radius > 0:
        kept = np.append(0, racetrack_filter(path, radius))
        if len(kept) < 3:
            break
        rows, path, radius = rows[kept], path[kept], 1.25 * radius
    return rows


@kernel
def _farthest_from_start(path: Floats) -> float:
    largest = 0.0
    for row in range(len(path)):
        square = 0.0
        for k in range(path.shape[1]):
            square += (path[row, k] - path[0, k]) ** 2
        largest = max(largest, square)
    return float(np.sqrt(largest))
