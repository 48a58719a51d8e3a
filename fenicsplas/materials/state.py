"""The plastic state of many points: a trial step apart from its commit, and frozen copies."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.materials import plane_stress
from fenicsplas.materials.assignment import Materials
from fenicsplas.materials.law import DP, ENERGY, PLASTIC_STRESS, P
from fenicsplas.materials.parameters import pack_parameters
from fenicsplas.materials.plane_stress import Frames
from fenicsplas.materials.return_mapping import PointData, Tangent, commit_step, trial_step


@dataclass(frozen=True, eq=False)
class PlasticIncrement:
    """A trial increment. Its arrays have one row for each point that flows.

    Attributes:
        rows_of_law: What the law needs to commit it.
        plastic_stress: The change of 2 mu times the plastic strain.
        skew: As in `Tangent`.
        moduli: Two columns: the tangent along the flow, and across it.
        state: The state that it starts from.
    """

    points: Ints
    rows_of_law: Floats
    plastic_stress: Floats
    skew: Floats
    moduli: Floats
    state: "PlasticState"

    @property
    def dp(self) -> Floats:
        """The growth of p, which is NaN where the law found no solution."""
        return self.rows_of_law[:, DP]

    @cached_property
    def two_mu(self) -> Floats:
        """Twice the shear modulus."""
        return 2 * self.state.materials.at(self.points).constant("mu")

    @cached_property
    def tangent(self) -> Tangent:
        """The tangent at quadrature points, whose only prescribed stress can be zz."""
        change = self.plastic_stress
        normal = change / np.sqrt(tensors.contract(change, change))[:, None]
        along, across = np.ascontiguousarray(self.moduli.T)
        bulk = self.state.materials.at(self.points).constant("bulk_modulus")
        in_plane_stress = self.state.frames.index[self.points] > 0
        zz_modulus = np.where(in_plane_stress, bulk + 2 / 3 * self.two_mu, 0.0)
        return Tangent(self.two_mu, normal, along, across, self.skew, zz_modulus)


class PlasticState:
    """The plastic state of points strained by scaled elastic solutions plus a correction.

    Args:
        basis: The elastic stress of each channel, with shape (points, channels, 6), or (points, 6).
        materials: The material of each point.
        directions: The prescribed stress components of the last `len(directions)` points, as in
            `plane_stress`. Those components keep their elastic values.
        temperature: That of each channel, with shape (points, channels), if there is any.
        frames: The frames of those materials and directions, if they are at hand.

    Attributes:
        values: A row for each point: its `state`, as the law lays it out.
        yielded: Which points have flowed.
    """

    def __init__(
        self,
        basis: Floats,
        materials: Materials,
        directions: Floats = plane_stress.NONE,
        temperature: Floats | None = None,
        frames: Frames | None = None,
    ) -> None:
        self.basis = basis if basis.ndim == 3 else basis[:, None]
        self.materials, self.directions = materials, directions
        self.frames = Frames.of(materials, directions) if frames is None else frames
        self._parameters = pack_parameters(materials.laws)
        self._data = PointData(
            material=np.require(materials.index, np.int32, ["C", "W"]),
            frame=self.frames.index,
            frames=self.frames.table,
            stress=np.require(self.basis, np.float64, ["C", "W"]),
            temperature=np.zeros((0, 0))
            if temperature is None
            else np.array(temperature, order="C"),
        )
        self.values = np.zeros((len(materials), materials.state_rows))
        self.yielded = np.zeros(len(materials), dtype=bool)

    def trial(
        self, f: Floats | float, points: Ints, correction: Floats, dt: Floats | float = 0.0
    ) -> PlasticIncrement:
        """Return the increment that takes some points to the factors f and a strain correction.

        Its duration `dt` may differ from point to point.
        """
        arrays = trial_step(
            self._parameters,
            self._data,
            self.values,
            self.yielded,
            np.array(f, dtype=np.float64, ndmin=1),
            points,
            correction,
            np.array(dt, dtype=np.float64, ndmin=1),
        )
        return PlasticIncrement(*arrays, state=self)

    def commit(self, increment: PlasticIncrement) -> None:
        """Accept a trial."""
        self._add(increment, self.values, increment.points)
        self.yielded[increment.points] = True

    def _add(self, increment: PlasticIncrement, states: Floats, rows: Ints) -> None:
        materials = self._data.material[increment.points]
        commit_step(self._parameters, materials, states, rows, increment.rows_of_law)

    def p(self, points: Ints) -> Floats:
        """Return the cumulative plastic strain of some points."""
        return self.values[points, P]

    def plastic_stress(self, points: Ints) -> Floats:
        """Return 2 mu times the plastic strain of some points."""
        in_frames = self.values[points, PLASTIC_STRESS : PLASTIC_STRESS + 5]
        return self.frames.at(points).to_mandel(in_frames)

    def after(self, *increments: PlasticIncrement) -> "FrozenState":
        """Return a copy of the state as it would be after some trials, which share no point."""
        yielded = self.yielded.copy()
        for increment in increments:
            yielded[increment.points] = True
        points = np.flatnonzero(yielded)
        states = self.values[points]
        for increment in increments:
            self._add(increment, states, np.searchsorted(points, increment.points))
        plastic = plastic_points(
            points,
            self.materials.at(points),
            states,
            sums=states[:, [P, ENERGY]],
            to_mandel=self.frames.at(points).to_mandel,
        )
        return FrozenState(self.basis, self.materials, self.directions, plastic)


class PlasticPoints(NamedTuple):
    """The rows of the points that have yielded, and what every law says of them."""

    points: Ints
    p: Floats
    plastic_stress: Floats
    back_stress: Floats
    dissipation: Floats
    work: Floats


def plastic_points(
    points: Ints,
    materials: Materials,
    states: np.ndarray,
    sums: Floats,
    to_mandel: Callable[[np.ndarray], Floats],
) -> PlasticPoints:
    """Read the states of some points through their laws.

    Args:
        points: Their rows. The other arguments hold these points alone.
        materials: Their materials.
        states: Their states.
        sums: Two columns: p, and the sum of `ENERGY`.
        to_mandel: Turns one deviator for each point from the law's axes into a Mandel vector.
    """
    back_stress, energies = np.empty((len(points), 5)), np.empty((2, len(points)))
    for law, (_, rows) in zip(materials.laws, materials.groups(), strict=True):
        back_stress[rows] = law.back_stress(states[rows])
        energies[:, rows] = law.energies(states[rows], *sums[rows].T)
    return PlasticPoints(
        points,
        p=sums[:, 0],
        plastic_stress=to_mandel(states[:, PLASTIC_STRESS : PLASTIC_STRESS + 5]),
        back_stress=to_mandel(back_stress),
        dissipation=energies[0],
        work=energies[1],
    )


class FrozenState:
    """A read-only copy of a state, which stores only the points that have yielded."""

    def __init__(
        self, basis: Floats, materials: Materials, directions: Floats, plastic: PlasticPoints
    ) -> None:
        self._basis, self._materials = basis, materials
        self._directions, self.plastic = directions, plastic

    def _at_all_points(self, values: Floats) -> Floats:
        out = np.zeros((len(self._materials), *values.shape[1:]))
        out[self.plastic.points] = values
        return out

    def totals(self) -> dict[str, Floats]:
        """Return the plastic strain, the dissipation and the work since the virgin state."""
        return {
            "delta_p": self._at_all_points(self.plastic.p),
            "dissipation": self._at_all_points(self.plastic.dissipation),
            "plastic_work": self._at_all_points(self.plastic.work),
        }

    def field(self, name: str, f: Floats | float, correction: Callable[[], Floats]) -> Floats:
        """Return a field. `correction()` gives the strain correction, and is called if needed."""
        plastic, materials = self.plastic, self._materials
        if name == "p":
            return self._at_all_points(plastic.p)
        if name == "back_stress":
            return self._at_all_points(plastic.back_stress)
        if name == "plastic_strain":
            two_mu = 2 * materials.constant("mu")
            return self._at_all_points(plastic.plastic_stress) / two_mu[:, None]
        added = materials.stress(correction())
        added[plastic.points] -= plastic.plastic_stress
        stress = plane_stress.released(added, materials, self._directions)
        stress += np.einsum("k,pkc->pc", np.atleast_1d(f), self._basis)
        if name.endswith("strain"):
            stress[plastic.points] += plastic.plastic_stress
            return materials.strain(stress)
        return tensors.von_mises(stress) if name == "von_mises" else stress
