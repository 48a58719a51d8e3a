"""Corrections among the combinations of a few displacements, the modes."""

import math

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints, Singles
from fenicsplas._core.parallel import global_sum
from fenicsplas.materials.state import PlasticIncrement, PlasticState
from fenicsplas.methods.incremental import mode_products
from fenicsplas.methods.incremental.full_order import FullSpace
from fenicsplas.methods.response import ElasticPoints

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
        self._modes = np.zeros((0, full.size))
        self.strains = np.zeros((0, len(self.weights), 6), dtype=np.float32)
        self._von_mises = np.zeros((0, len(self.weights)), dtype=np.float32)

    def __len__(self) -> int:
        return len(self._modes)

    def add(self, displacement: Floats) -> bool:
        """Orthonormalise a displacement and add it as a mode. Return False if nothing is left."""
        full, mode = self.full, displacement.copy()
        given, left = self._orthogonalize(mode)
        if left < 1e-4 * given:  # what is left is mostly round-off, so repeat
            _, left = self._orthogonalize(mode)
        if not left > 1e-12 * given:
            return False
        for array in self._modes, self.strains, self._von_mises:
            array.resize((len(array) + 1, *array.shape[1:]), refcheck=False)  # without a copy
        self._modes[-1] = mode / math.sqrt(left)
        self.strains[-1] = strain = full.strain(self._modes[-1], full.all_points)
        self._von_mises[-1] = self._points.von_mises_of(strain)
        return True

    def _orthogonalize(self, mode: Floats) -> tuple[float, float]:
        """Take the other modes out of a displacement. Return its energy before and after."""
        forces = self.full.multiply(mode)
        products = global_sum(self.comm, np.append(self._modes @ forces, mode @ forces))
        shares, energy = products[:-1], products[-1]
        mode -= self.lift(shares)
        return energy, energy - shares @ shares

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
        doubtful = (bound > self._barely_elastic[rows]) | state.yielded[rows]
        return rows.start + np.flatnonzero(doubtful)

    def strain(self, x: Floats, points: Ints) -> Floats:
        """Return the strain of a correction at some points."""
        return mode_products.combine(self.strains, x, points)

    def displacement(self, x: Floats) -> Floats:
        """Return the dofs of a correction, with shape (nodes with ghosts, dimension)."""
        return self.full.displacement(self.lift(x))

    def forces(self, points: Ints, stress: Floats, size: int) -> Floats:
        """Return the work of a stress on each of the first modes."""
        work = mode_products.project(self.strains, self.weights, points, stress, size)
        return global_sum(self.comm, work)

    def multiply(self, x: Floats) -> Floats:
        """Apply the elastic stiffness."""
        return x

    def dot(self, x: Floats, forces: Floats) -> float:
        """Return the work of forces on a correction."""
        return float(x @ forces)

    def norm(self, forces: Floats) -> float:
        """Return the energy norm of the elastic response to some forces."""
        return float(np.linalg.norm(forces))

    def solve_tangent(self, flow: PlasticIncrement, forces: Floats, rtol: float) -> Floats:
        """Solve the small tangent problem directly."""
        size = len(forces)
        stiffness, shapes = np.linalg.eigh(np.eye(size) - self._lost_stiffness(flow, size))
        step = shapes @ (forces @ shapes / np.maximum(stiffness, 1e-6))
        return np.asarray(self.comm.bcast(step))  # different processors may round differently

    def _lost_stiffness(self, flow: PlasticIncrement, size: int) -> Floats:
        """Return the stiffness that the flowing points take away."""
        lost = np.zeros((size, size))
        for first in range(0, len(flow.points), _AT_ONCE):
            points = flow.points[first : first + _AT_ONCE]
            strains, plastic_stresses = mode_products.tangent_factors(
                self.strains[:size], self.weights, points, flow.tangent, first
            )
            lost += plastic_stresses @ strains.T
        return global_sum(self.comm, lost)
