"""Material points with tensorial internal variables: a trial step apart from its commit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.materials import overlay, plane_stress, return_mapping
from fenicsplas.materials.assignment import Materials
from fenicsplas.materials.material import law_of
from fenicsplas.materials.return_map import Laws, PlasticIncrement, Variables


class PlasticState:
    """The plastic state of points strained by scaled elastic solutions plus a correction.

    Args:
        basis: The elastic stress of each channel, with shape (points, channels, 6), or (points, 6).
        materials: The material of each point.
        directions: The `prescribed` stress components of the last `len(directions)` points. Those
            components keep their elastic values.
    """

    def __init__(
        self, basis: Floats, materials: Materials, directions: Floats = plane_stress.NONE
    ) -> None:
        self.basis, self.materials = basis if basis.ndim == 3 else basis[:, None], materials
        self.laws, n = _stack(materials, directions), len(materials)
        X = np.zeros((n, max(self.laws.C.shape[1], self.laws.shares.shape[1]), 6))
        R = np.zeros((n, self.laws.b.shape[1]))
        self.variables = Variables(np.zeros(n), np.zeros((n, 6)), X, R, np.zeros(n), np.zeros(n))

    def trial(self, f: Floats | float, points: Ints, strain: Floats) -> PlasticIncrement:
        """Return the trial plastic increment of some points under a strain correction."""
        factors = np.array(f, dtype=np.float64, ndmin=1)
        return return_mapping.trial(self.laws, self.variables, self.basis, factors, points, strain)

    def commit(self, flow: PlasticIncrement) -> None:
        """Accept a trial."""
        return_mapping.commit(self.laws, self.variables, flow)

    def relaxed(self) -> tuple[Ints, Floats]:
        """Return the points that have yielded, and their plastic strain times 2 mu."""
        yielded = np.flatnonzero(self.variables.p)
        return yielded, self.variables.relaxation[yielded]

    def after(self, *flows: PlasticIncrement) -> "Frozen":
        """Return a copy of the state as it would be after some trials, which share no point."""
        yielded = self.variables.p > 0
        for flow in flows:
            yielded[flow.points] = True
        points = np.flatnonzero(yielded)
        state = Variables(*(values[points] for values in self.variables))
        laws = self.laws._replace(of_point=self.laws.of_point[points])
        for flow in flows:
            rows = np.searchsorted(points, flow.points)
            return_mapping.commit(laws, state, flow._replace(points=rows))
        back_stress = state.X[:, : laws.C.shape[1]].sum(axis=1)
        if laws.fractions.any():
            masing = laws.fractions[laws.of_point] > 0
            back_stress[masing] = (state.X[:, 0] - state.relaxation)[masing]
        kept = PlasticPoints(
            points, state.p, state.relaxation, back_stress, state.dissipation, state.work
        )
        return Frozen(self.basis, self.materials, self.laws.directions, kept)


class PlasticPoints(NamedTuple):
    """The rows of the points that have yielded, and their state."""

    points: Ints
    p: Floats
    relaxation: Floats
    back_stress: Floats
    dissipation: Floats
    work: Floats


class Frozen:
    """A read-only copy of a state, which stores only the points that have yielded."""

    def __init__(
        self, basis: Floats, materials: Materials, directions: Floats, state: PlasticPoints
    ) -> None:
        self._basis, self._materials = basis, materials
        self._directions, self._state = directions, state

    def _spread(self, values: Floats) -> Floats:
        out = np.zeros((len(self._materials), *values.shape[1:]))
        out[self._state.points] = values
        return out

    def totals(self) -> dict[str, Floats]:
        """Return the plastic strain, the dissipation and the work since the virgin state."""
        state = self._state
        totals = {"delta_p": state.p, "dissipation": state.dissipation, "plastic_work": state.work}
        return {name: self._spread(values) for name, values in totals.items()}

    def field(self, name: str, f: Floats | float, correction: Callable[[], Floats]) -> Floats:
        """Return a field. `correction()` gives the strain correction, and is called if needed."""
        state, materials = self._state, self._materials
        if name == "p":
            return self._spread(state.p)
        if name == "back_stress":
            return self._spread(state.back_stress)
        if name == "plastic_strain":
            return self._spread(state.relaxation) / (2 * materials.constant("mu")[:, None])
        extra = materials.stress(correction())
        extra[state.points] -= state.relaxation
        stress = plane_stress.released(extra, materials, self._directions)
        stress += np.einsum("k,pkc->pc", np.atleast_1d(f), self._basis)
        if name.endswith("strain"):
            stress[state.points] += state.relaxation
            return materials.strain(stress)
        return tensors.von_mises(stress) if name == "von_mises" else stress


def _stack(materials: Materials, directions: Floats) -> Laws:
    laws, none = [law_of(material) for material in materials.members], np.empty(0)

    def padded(rows: list[Floats]) -> Floats:
        width = max(map(len, rows))
        return np.array([np.pad(row, (0, width - len(row))) for row in rows])

    fractions = [overlay.fractions(law) if law.masing else (none, none) for law in laws]
    return Laws(
        materials.index,
        np.array([law.mu for law in laws]),
        np.array([member.bulk_modulus - 2 * member.mu / 3 for member in materials.members]),
        np.array([law.sigma_y for law in laws]),
        padded([none if law.masing else law.slope[: law.back_stresses] for law in laws]),
        padded([none if law.masing else law.rate[: law.back_stresses] for law in laws]),
        padded([law.slope[law.back_stresses :] for law in laws]),
        padded([law.rate[law.back_stresses :] for law in laws]),
        np.array([len(shares) for shares, _ in fractions]),
        padded([shares for shares, _ in fractions]),
        padded([limits for _, limits in fractions]),
        directions,
    )
