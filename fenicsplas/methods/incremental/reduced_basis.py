"""Corrections among the combinations of a few displacements, the modes."""

import math

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints, Singles
from fenicsplas._core.jit import kernel
from fenicsplas._core.parallel import global_sum
from fenicsplas.materials.return_map import Laws, PlasticIncrement
from fenicsplas.materials.return_mapping import soften
from fenicsplas.materials.state import PlasticState
from fenicsplas.methods.incremental.full_order import FullSpace
from fenicsplas.methods.response import ElasticPoints

_STREAMS = 12  # modes that are read side by side
_AT_ONCE = 1024  # points whose strains of all modes fit in the processor's cache


class ReducedSpace:
    """A `Space` whose unknowns are the amplitudes of the first few modes, on every rank.

    The modes are orthonormal in the elastic energy, so the elastic stiffness is the identity.
    Their strains are kept in single precision, since reading them is most of the work.

    Attributes:
        strains: Shape (modes, points, 6). It grows in place, so keep no view of it.
    """

    def __init__(self, full: FullSpace, points: ElasticPoints) -> None:
        self.full, self.comm = full, full.comm
        self.weights, self._points = full.weights, points
        self.inside, self.surface = full.inside, full.surface
        self._elastic = tensors.von_mises(points.basis.swapaxes(0, 1)).astype(np.float32)
        self._barely_elastic = (1 - 1e-5) * points.materials.constant("sigma_y").astype(np.float32)
        self._modes, self.strains, self._von_mises = (
            np.zeros((0, full.size)),
            np.zeros((0, len(self.weights), 6), dtype=np.float32),
            np.zeros((0, len(self.weights)), dtype=np.float32),
        )

    def __len__(self) -> int:
        return len(self._modes)

    def add(self, displacement: Floats) -> bool:
        """Orthonormalise a displacement and add it as a mode. Return False if nothing is left."""
        full, mode, squares = self.full, displacement.copy(), list[float]()
        while not squares or (len(squares) == 2 and squares[1] < 1e-4 * squares[0]):
            # Gram-Schmidt, repeated if the first pass removed nearly all, which leaves round-off.
            forces = full.multiply(mode)
            shares = global_sum(self.comm, np.append(self._modes @ forces, mode @ forces))
            mode -= self.lift(shares[:-1])
            squares += [shares[-1], shares[-1] - shares[:-1] @ shares[:-1]]
        if not squares[-1] > 1e-12 * squares[0]:
            return False
        for array in self._modes, self.strains, self._von_mises:
            array.resize((len(array) + 1, *array.shape[1:]), refcheck=False)  # without a copy
        self._modes[-1] = mode / math.sqrt(squares[-1])
        self.strains[-1] = strain = full.strain(self._modes[-1], full.all_points)
        self._von_mises[-1] = self._points.von_mises_of(strain)
        return True

    def lift(self, x: Floats) -> Floats:
        """Return the owned dofs of a correction, given its amplitudes. Rank-local."""
        return x @ self._modes[: len(x)]

    def elastic_norm(self, f: Floats) -> float:
        """Return the energy norm of the elastic stress under some factors. Rank-local."""
        return self.full.elastic_norm(f)

    def bound(self, x: Floats, rows: slice = slice(None)) -> Singles:
        """Return a bound on the von Mises stress of a correction. Rank-local."""
        return np.abs(x).astype(np.float32) @ self._von_mises[: len(x), rows]

    def candidates(self, state: PlasticState, f: Floats, x: Floats, rows: slice) -> Ints:
        """Leave out the virgin points that the triangle inequality shows to be elastic."""
        bound = self.bound(x, rows)
        bound += np.dot(np.abs(f).astype(np.float32), self._elastic[:, rows])
        doubtful = (bound > self._barely_elastic[rows]) | (state.variables.p[rows] > 0)
        return rows.start + np.flatnonzero(doubtful)

    def strain(self, x: Floats, points: Ints) -> Floats:
        """Return the strain of a correction at some points."""
        return _combine(self.strains, x, points)

    def displacement(self, x: Floats) -> Floats:
        """Return the dofs of a correction, with shape (nodes with ghosts, dimension)."""
        return self.full.displacement(self.lift(x))

    def forces(self, points: Ints, stress: Floats, size: int) -> Floats:
        """Return the work of a stress on each of the first modes."""
        return global_sum(self.comm, _project(self.strains, self.weights, points, stress, size))

    def multiply(self, x: Floats) -> Floats:
        """Apply the elastic stiffness."""
        return x

    def dot(self, x: Floats, forces: Floats) -> float:
        """Return the work of forces on a correction."""
        return float(x @ forces)

    def norm(self, forces: Floats) -> float:
        """Return the energy norm of the elastic response to some forces."""
        return float(np.linalg.norm(forces))

    def step(self, laws: Laws, flow: PlasticIncrement, forces: Floats, rtol: float) -> Floats:
        """Solve the small tangent problem directly."""
        stiffness, shapes = np.linalg.eigh(
            np.eye(len(forces)) - self._loss(laws, flow, len(forces))
        )
        step = shapes @ (forces @ shapes / np.maximum(stiffness, 1e-6))
        return np.asarray(self.comm.bcast(step))  # different processors may round differently

    def _loss(self, laws: Laws, flow: PlasticIncrement, size: int) -> Floats:
        """Return the stiffness that the flowing points take away."""
        loss = np.zeros((size, size))
        for first in range(0, len(flow.points), _AT_ONCE):
            strains, lost = _softened(self.strains[:size], self.weights, laws, flow, first)
            loss += lost @ strains.T
        return global_sum(self.comm, loss)


@kernel
def _combine(strains: Singles, x: Floats, points: Ints) -> Floats:
    out = np.zeros((len(points), 6))
    for first in range(0, len(x), _STREAMS):
        some, amplitudes = strains[first : len(x)][:_STREAMS], x[first:]
        for k in range(len(points)):
            point, xx, yy, zz, yz, xz, xy = np.uint64(points[k]), 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
            for j in range(len(some)):
                a, mode = amplitudes[j], some[j, point]
                xx, yy, zz = xx + a * mode[0], yy + a * mode[1], zz + a * mode[2]
                yz, xz, xy = yz + a * mode[3], xz + a * mode[4], xy + a * mode[5]
            for c, value in enumerate((xx, yy, zz, yz, xz, xy)):
                out[k, c] += value
    return out


@kernel
def _project(strains: Singles, weights: Floats, points: Ints, stress: Floats, size: int) -> Floats:
    out = np.zeros(size)
    for first in range(0, size, _STREAMS):
        some, sums = strains[first:size][:_STREAMS], out[first:]
        for k in range(len(points)):
            point, (xx, yy, zz, yz, xz, xy) = np.uint64(points[k]), stress[k]
            for j in range(len(some)):
                mode = some[j, point]
                normal = xx * mode[0] + yy * mode[1] + zz * mode[2]
                sums[j] += weights[point] * (normal + (yz * mode[3] + xz * mode[4] + xy * mode[5]))
    return out


@kernel
def _softened(
    strains: Singles, weights: Floats, laws: Laws, flow: PlasticIncrement, first: int
) -> tuple[Floats, Floats]:
    """Return each mode's weighted strains at some flowing points, and the stress flow relaxes."""
    points, spare = flow.points[first : first + _AT_ONCE], np.empty(6)
    own, lost = np.empty((len(strains), len(points), 6)), np.empty((len(strains), len(points), 6))
    for j in range(len(strains)):
        for k, point in enumerate(points):
            soften(laws, flow, first + k, strains[j, point], lost[j, k], spare)
            for c in range(6):
                own[j, k, c] = weights[point] * strains[j, point, c]
    return own.reshape(len(strains), 6 * len(points)), lost.reshape(len(strains), 6 * len(points))
