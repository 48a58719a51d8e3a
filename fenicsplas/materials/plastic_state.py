"""Material points with tensorial internal variables: a trial step apart from its commit."""

from collections.abc import Callable

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.materials import return_map
from fenicsplas.materials.assignment import Materials
from fenicsplas.materials.material import law_of
from fenicsplas.materials.return_map import Flow, Laws, Variables


class PlasticState:
    """Virgin points that are strained by f times an elastic solution, plus a correction.

    Args:
        elastic_stress: Shape (points, 6), at f = 1.
        materials: The material of each point.
        cycles: If given, one step follows the tips of the stress-strain loops after that many
            cycles, with dp standing for the plastic strain amplitude.
    """

    def __init__(
        self, elastic_stress: Floats, materials: Materials, cycles: float | None = None
    ) -> None:
        self.elastic_stress, self.materials = elastic_stress, materials
        self.laws, n = _stack(materials, cycles), len(materials)
        X, R = np.zeros((n, self.laws.C.shape[1], 6)), np.zeros((n, self.laws.b.shape[1]))
        self.variables = Variables(np.zeros(n), np.zeros((n, 6)), X, R, np.zeros(n), np.zeros(n))

    def trial(self, f: float, points: Ints, strain: Floats) -> Flow:
        """Return the flow of some points under a correction of their strain; change nothing."""
        return return_map.trial(
            self.laws, self.variables, self.elastic_stress, float(f), points, strain
        )

    def commit(self, flow: Flow) -> None:
        """Accept a trial."""
        return_map.commit(self.laws, self.variables, flow)

    def after(self, flow: Flow) -> "Frozen":
        """Return a copy of what the state would be after a trial."""
        yielded = self.variables.p > 0
        yielded[flow.points] = True
        points = np.flatnonzero(yielded)
        variables = Variables(*(values[points] for values in self.variables))
        return_map.commit(
            self.laws._replace(of_point=self.laws.of_point[points]),
            variables,
            flow._replace(points=np.searchsorted(points, flow.points)),
        )
        return Frozen(self.elastic_stress, self.materials, points, variables)


class Frozen:
    """A state that keeps only the points that have yielded."""

    def __init__(
        self, elastic_stress: Floats, materials: Materials, points: Ints, variables: Variables
    ) -> None:
        self._elastic_stress, self._materials = elastic_stress, materials
        self._points, self._variables = points, variables

    def _spread(self, values: Floats) -> Floats:
        out = np.zeros((len(self._materials), *values.shape[1:]))
        out[self._points] = values
        return out

    def totals(self) -> dict[str, Floats]:
        """Return the plastic strain, the dissipation and the work since the virgin state."""
        state = self._variables
        totals = {"delta_p": state.p, "dissipation": state.dissipation, "plastic_work": state.work}
        return {name: self._spread(values) for name, values in totals.items()}

    def field(self, name: str, f: float, correction: Callable[[], Floats]) -> Floats:
        """Return a field of the state; `correction()` gives that of the strain, if needed."""
        state, materials = self._variables, self._materials
        if name == "p":
            return self._spread(state.p)
        if name == "back_stress":
            return self._spread(state.X.sum(axis=1))
        if name == "plastic_strain":
            return self._spread(state.relaxation) / (2 * materials.constant("mu")[:, None])
        if name == "strain":
            return f * materials.strain(self._elastic_stress) + correction()
        stress = f * self._elastic_stress + materials.stress(correction())
        stress[self._points] -= state.relaxation
        return stress if name == "stress" else tensors.von_mises(stress)


def _stack(materials: Materials, cycles: float | None) -> Laws:
    laws = [law_of(material) for material in materials.members]

    def padded(rows: list[Floats]) -> Floats:
        width = max(map(len, rows))
        return np.array([np.pad(row, (0, width - len(row))) for row in rows])

    # By the middle of cycle N, p has grown to 4 (N - 1/2) times the plastic strain amplitude.
    pace = 1.0 if cycles is None else max(4 * (cycles - 0.5), 1.0)
    return Laws(
        materials.index,
        np.array([law.mu for law in laws]),
        np.array([law.sigma_y for law in laws]),
        padded([law.slope[: law.back_stresses] for law in laws]),
        padded([law.rate[: law.back_stresses] for law in laws]),
        pace * padded([law.slope[law.back_stresses :] for law in laws]),
        pace * padded([law.rate[law.back_stresses :] for law in laws]),
        cycles is not None,
    )
