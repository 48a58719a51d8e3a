"""The error of a mesh under all channels together."""

from collections.abc import Sequence

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints, Mask
from fenicsplas._core.parallel import global_sum
from fenicsplas.fem.adaptivity.error_estimator import ErrorEstimator
from fenicsplas.loading.channels import extremes
from fenicsplas.loading.history import LoadPath
from fenicsplas.methods.envelope import farthest
from fenicsplas.methods.response import ElasticPoints
from fenicsplas.post.points import Point


class ChannelErrors:
    """A `MeshCheck` in which each channel counts by its share of a point's largest stress."""

    def __init__(
        self, members: Sequence[ErrorEstimator], points: ElasticPoints, load: LoadPath
    ) -> None:
        self._members, self._points, self._load = members, points, load

    def _shares(self, rows: Ints) -> Floats:
        if self._points.channels is None:
            return np.ones((len(rows), 1))
        basis = self._points.channels[rows]
        parts = np.abs(farthest(basis, extremes(self._load))) * tensors.von_mises(basis)
        whole = np.maximum(self._points.von_mises[rows], parts.sum(axis=1) / 3)
        return parts / np.maximum(whole, 1e-300)[:, None]

    def is_singular(self, rows: Ints) -> Mask:
        """Tell which of the given local points owe much of their stress to a singular peak."""
        marks = np.column_stack([one.is_singular(rows) for one in self._members])
        return np.asarray(np.sum(marks * self._shares(rows), axis=1) > 0.3)

    def errors_of(self, points: Sequence[Point]) -> Floats:
        """Return the estimated relative error of the elastic stress at some points. Collective."""
        comm, errors = self._members[0].comm, [one.errors_of(points) for one in self._members]
        mine = np.array([point.rank == comm.rank for point in points], dtype=bool)
        shares = np.zeros((len(points), len(errors)))
        shares[mine] = self._shares(np.array([point.row for point in points], dtype=int)[mine])
        return np.asarray(np.sum(global_sum(comm, shares) * np.transpose(errors), axis=1))

    def within(self, nodes: Mask) -> Mask:
        """Tell which of this rank's points belong to a group, given by its nodes. Collective."""
        marks = np.column_stack([one.within(nodes) for one in self._members])
        shares = self._shares(np.arange(len(marks)))
        return np.asarray(marks.all(axis=1) | (np.sum(marks * shares, axis=1) > 0.5))
