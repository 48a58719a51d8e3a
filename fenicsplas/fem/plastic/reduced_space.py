"""Corrections among the combinations of a few displacements, the modes."""

import math

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints, Singles
from fenicsplas._core.jit import kernel
from fenicsplas._core.parallel import global_sum
from fenicsplas.fem.plastic.full_space import FullSpace
from fenicsplas.materials.plastic_state import PlasticState
from fenicsplas.materials.return_map import Flow, Laws, soften
from fenicsplas.results.response import ElasticPoints

_ROOM = 12  # modes that fit before the arrays have to grow


class ReducedSpace:
    """A `Space` whose unknowns are the amplitudes of the first few modes, on every rank.

    The modes are orthonormal in the elastic energy, so the elastic stiffness is the identity.
    Their strains are kept in single precision, since reading them is most of the work.
    """

    def __init__(self, full: FullSpace, points: ElasticPoints) -> None:
        self.full, self.comm = full, full.comm
        self.weights, self.elastic_norm = full.weights, full.elastic_norm
        self.inside, self.surface, self._points = full.inside, full.surface, points
        self._modes: list[Floats] = []
        self._strains = np.zeros((len(self.weights), _ROOM, 6), dtype=np.float32)
        self._von_mises = np.zeros((len(self.weights), _ROOM), dtype=np.float32)

    def __len__(self) -> int:
        return len(self._modes)

    def add(self, displacement: Floats) -> None:
        """Add what is new in a displacement as a mode, if anything is."""
        full, mode, count = self.full, displacement.copy(), len(self)
        squares = []
        for _ in range(2):  # once leaves round-off of the size of what it removed
            forces = full.multiply(mode)
            shares = global_sum(self.comm, [known @ forces for known in [*self._modes, mode]])
            mode -= self.lift(shares[:-1])
            squares += [shares[-1], shares[-1] - shares[:-1] @ shares[:-1]]
        if not squares[-1] > 1e-12 * squares[0]:
            return
        if count == self._von_mises.shape[1]:
            self._strains = np.pad(self._strains, ((0, 0), (0, _ROOM // 2), (0, 0)))
            self._von_mises = np.pad(self._von_mises, ((0, 0), (0, _ROOM // 2)))
        self._modes.append(mode / math.sqrt(squares[-1]))
        strain = full.strain(self._modes[-1], full.all_points)
        self._strains[:, count] = strain
        self._von_mises[:, count] = tensors.von_mises(self._points.stress_of(strain))

    def lift(self, x: Floats) -> Floats:
        """Return a correction as the full space has it. Rank-local."""
        total = np.zeros(self.full.size)
        for amplitude, mode in zip(x, self._modes, strict=False):
            total += amplitude * mode
        return total

    def candidates(self, state: PlasticState, f: float, x: Floats, rows: slice) -> Ints:
        """Leave out the virgin points that the triangle inequality shows to be elastic."""
        elastic, p = self._points.von_mises, state.variables.p
        return _candidates(
            state.laws, p, abs(f), elastic, self._von_mises, x, rows.start, rows.stop
        )

    def strain(self, x: Floats, points: Ints) -> Floats:
        """Return the strain of a correction at some points."""
        return _combine(self._strains, x, points)

    def displacement(self, x: Floats) -> Floats:
        """Return the dofs of a correction, with shape (nodes with ghosts, dimension)."""
        return self.full.displacement(self.lift(x))

    def forces(self, points: Ints, stress: Floats, size: int) -> Floats:
        """Return the work of a stress on each of the first modes."""
        return global_sum(self.comm, _project(self._strains, self.weights, points, stress, size))

    def multiply(self, x: Floats) -> Floats:
        """Apply the elastic stiffness."""
        return x

    def dot(self, x: Floats, forces: Floats) -> float:
        """Return the work of forces on a correction."""
        return float(x @ forces)

    def norm(self, forces: Floats) -> float:
        """Return the energy norm of the elastic response to some forces."""
        return float(np.linalg.norm(forces))

    def step(self, laws: Laws, flow: Flow, forces: Floats, rtol: float) -> Floats:
        """Solve the small tangent problem directly."""
        loss = _tangent_loss(self._strains, self.weights, laws, flow, len(forces))
        stiffness, shapes = np.linalg.eigh(np.eye(len(forces)) - global_sum(self.comm, loss))
        step = shapes @ (forces @ shapes / np.maximum(stiffness, 1e-6))
        return np.asarray(self.comm.bcast(step))  # unlike processors may round differently


@kernel
def _candidates(
    laws: Laws,
    p: Floats,
    f: float,
    elastic: Floats,
    modal: Singles,
    x: Floats,
    start: int,
    stop: int,
) -> Ints:
    found, count = np.empty(stop - start, np.int64), 0
    for point in range(start, stop):
        bound = f * elastic[point]
        if p[point] == 0:
            for j in range(len(x)):
                bound += abs(x[j]) * modal[point, j]
        found[count] = point
        count += p[point] > 0 or bound > laws.sigma_y[laws.of_point[point]]
    return found[:count]


@kernel
def _combine(strains: Singles, x: Floats, points: Ints) -> Floats:
    out = np.empty((len(points), 6))
    for k, point in enumerate(points):
        xx = yy = zz = yz = xz = xy = 0.0
        for j in range(len(x)):
            mode = strains[point, j]
            xx, yy, zz = xx + x[j] * mode[0], yy + x[j] * mode[1], zz + x[j] * mode[2]
            yz, xz, xy = yz + x[j] * mode[3], xz + x[j] * mode[4], xy + x[j] * mode[5]
        out[k, 0], out[k, 1], out[k, 2], out[k, 3], out[k, 4], out[k, 5] = xx, yy, zz, yz, xz, xy
    return out


@kernel
def _project(strains: Singles, weights: Floats, points: Ints, stress: Floats, size: int) -> Floats:
    out = np.zeros(size)
    for k, point in enumerate(points):
        for j in range(size):
            work = 0.0
            for c in range(6):
                work += stress[k, c] * strains[point, j, c]
            out[j] += weights[point] * work
    return out


@kernel
def _tangent_loss(strains: Singles, weights: Floats, laws: Laws, flow: Flow, size: int) -> Floats:
    """Return the lower triangle of the stiffness that the flowing points take away."""
    out, relaxation, spare = np.zeros((size, size)), np.empty(6), np.empty(6)
    for k, point in enumerate(flow.points):
        for i in range(size):
            soften(laws, flow, k, strains[point, i], relaxation, spare)
            for j in range(i + 1):
                work = 0.0
                for c in range(6):
                    work += relaxation[c] * strains[point, j, c]
                out[i, j] += weights[point] * work
    return out
