"""The strain path of a few points, recorded during a global solve and followed again later."""

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.loading.load import Load
from fenicsplas.materials.plastic_state import PlasticState
from fenicsplas.results.response import STATE, ElasticPoints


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

    def replay(self, elastic: ElasticPoints, points: Ints, positions: Floats) -> dict[str, Floats]:
        """Return `Response.history` for some of the points."""
        rows, count = np.searchsorted(self.points, points), len(points)
        few, f = elastic.at(points), self._load.at(positions)
        stress, materials = few.stress, few.materials
        directions = np.pad(few.directions, ((count - len(few.directions), 0), (0, 0), (0, 0)))
        state = PlasticState(stress, materials, directions)
        branches = np.searchsorted(self._ends, positions)
        # One copy of the points for each position, which starts from its increment's state.
        copies = np.tile(np.arange(count), len(f))
        side = PlasticState(
            f.repeat(count)[:, None] * stress[copies], materials.at(copies), directions[copies]
        )
        strain, done = np.zeros((len(f), count, 6)), 0
        start, before = 0.0, np.zeros((count, 6))
        for branch, end, strains in self._increments:
            on_branch = f[done : np.searchsorted(branches, branch, side="right")]
            inside = slice(done, done + int(np.sum((end - on_branch) * (end - start) >= 0)))
            share = (f[inside] - start) / (end - start or 1)
            strain[inside] = before + share[:, None, None] * (strains[rows] - before)
            for theirs, ours in zip(side.variables, state.variables, strict=True):
                theirs.reshape(len(f), *ours.shape)[inside] = ours
            start, before, done = end, strains[rows], inside.stop
            state.commit(state.trial(end, np.arange(count), before))
        flat = strain.reshape(-1, 6)
        reached = side.after(side.trial(1.0, np.arange(len(flat)), flat))
        fields = {name: reached.field(name, 1.0, flat.view) for name in STATE}
        return {name: v.reshape(len(f), count, *v.shape[1:]) for name, v in fields.items()}
