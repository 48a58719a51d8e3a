"""The strain path of a few points, recorded during a global solve and followed again later."""

import numpy as np

from fenicsplas.checks import Floats, Ints
from fenicsplas.local.load import Load
from fenicsplas.local.plastic_state import PlasticState
from fenicsplas.local.response import STEP_FIELDS, Response


class StrainPath:
    """The strain correction of some points at the end of each increment. Rank-local.

    Attributes:
        points: The points, sorted.
    """

    def __init__(self, points: Ints, load: Load) -> None:
        self.points, self._load, self._ends = points, load, load.select("peaks")
        self._increments: list[tuple[int, float, Floats]] = []

    def __len__(self) -> int:
        return len(self._increments)

    def add(self, branch: int, f: float, strain: Floats) -> None:
        """Record an increment that ends at the load factor f on a monotonic branch."""
        self._increments.append((branch, f, strain))

    def position(self) -> float:
        """Return where the last increment ends, as a step with a fraction."""
        if not self._increments:
            return 0.0
        branch, f, _ = self._increments[-1]
        steps = np.arange(self._ends[branch - 1] if branch else 0, self._ends[branch] + 1)
        values = self._load.values[steps]
        sign = np.sign(values[-1] - (values[0] if branch else 0))
        return float(np.interp(sign * f, sign * values, steps))

    def replay(self, response: Response, points: Ints, positions: Floats) -> dict[str, Floats]:
        """Return `Response.history` for some of the points."""
        rows, every = np.searchsorted(self.points, points), np.arange(len(points))
        state = PlasticState(response.elastic_stress[points], response.materials.at(points))
        branches = np.searchsorted(self._ends, positions)
        wanted = list(zip(branches, self._load.at(positions), strict=True))[::-1]
        found: dict[str, list[Floats]] = {name: [] for name in STEP_FIELDS}
        start, before = 0.0, np.zeros((len(points), 6))
        for branch, end, strains in self._increments or [(0, 0.0, before)]:
            after = strains[rows] if self._increments else strains
            while wanted and wanted[-1][0] == branch and (end - wanted[-1][1]) * (end - start) >= 0:
                f = wanted.pop()[1]
                strain = before + (after - before) * ((f - start) / (end - start or 1))
                reached = state.after(state.trial(f, every, strain))
                for name, values in found.items():
                    values.append(reached.field(name, f, strain.view))
            state.commit(state.trial(end, every, after))
            start, before = end, after
        return {name: np.array(values) for name, values in found.items()}
