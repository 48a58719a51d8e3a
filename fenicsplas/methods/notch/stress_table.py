"""The scalar rule under a long history, through a table of a few hundred elastic stresses.

The error-checked table of `lookup` would be slow, since it refines at the stress at which each loop
starts to yield. This one has fixed nodes, so a point's value does not depend on the other points.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fenicsplas._core.aliases import Floats, Ints, Singles
from fenicsplas.loading.load import Load
from fenicsplas.materials.assignment import Materials
from fenicsplas.methods.notch.correct import correct
from fenicsplas.methods.notch.scalar import AT_A_STEP

_PER_OCTAVE = 64
_LARGEST_TABLE = 100e6  # bytes that a table of all nodes at many steps may take
_AT_ONCE = 1_000_000  # nodes times steps


class StressTable:
    """Linear interpolation between elastic stresses that lie 1.1 % apart. Rank-local.

    Args:
        elastic: The elastic von Mises stress of each point.
        materials: The material of each.
        load: The history.
        rule: "neuber" or "glinka".
        memory: As in `correct`.
    """

    def __init__(
        self, elastic: Floats, materials: Materials, load: Load, rule: str, memory: bool
    ) -> None:
        self._members, self._load, self._rule, self._memory = materials.members, load, rule, memory
        onsets = np.array([member.sigma_y for member in materials.members]) / load.peak
        place = _PER_OCTAVE * np.log2(np.maximum(elastic / onsets[materials.index], 1))
        level_below, levels = place.astype(int), int(place.max(initial=0)) + 2
        codes = materials.index * levels + level_below
        used = np.flatnonzero(np.convolve(np.bincount(codes, minlength=1), [1, 1]))
        self._node_material, node_level = np.divmod(used, levels)
        self._node_stress = onsets[self._node_material] * 2 ** (node_level / _PER_OCTAVE)
        # For each point, the node below it and the weight of the next.
        self._below = np.searchsorted(used, codes)
        rise = np.expm1(np.log(2) / _PER_OCTAVE * (place - level_below))
        self._weight = rise / (2 ** (1 / _PER_OCTAVE) - 1)

    def scalars(self, names: tuple[str, ...], steps: Ints, cycle: int | None) -> dict[str, Floats]:
        """Return some attributes of `State` at all points."""
        at_nodes = self._at_nodes(names, steps, cycle, slice(None))
        return {
            name: values[..., self._below] + self._weight * np.diff(values)[..., self._below]
            for name, values in at_nodes.items()
        }

    def ratios(self, steps: Ints) -> Callable[[Ints], Singles]:
        """Return a function that gives s, f - s and e_p of some points: (points, steps, 3)."""
        at_nodes = self._ratio_reader(steps)

        def interpolate(rows: Ints) -> Singles:
            below = self._below[rows]
            nodes, pairs = np.unique([below, below + 1], return_inverse=True)
            low, high = at_nodes(nodes)[pairs.reshape(2, -1)]
            high -= low
            high *= self._weight[rows, None, None].astype(np.float32)
            return np.asarray(low + high)

        return interpolate

    def _at_nodes(
        self, names: tuple[str, ...], steps: Ints, cycle: int | None, nodes: Ints | slice
    ) -> dict[str, Floats]:
        material, stress = self._node_material[nodes], self._node_stress[nodes]
        out = {
            name: np.empty((len(steps), len(stress)) if name in AT_A_STEP else len(stress))
            for name in names
        }
        for number, member in enumerate(self._members):
            of_member = np.flatnonzero(material == number)
            for chunk in np.array_split(of_member, len(of_member) * len(steps) // _AT_ONCE + 1):
                state = correct(
                    stress[chunk],
                    member,
                    self._load,
                    steps,
                    rule=self._rule,
                    memory=self._memory,
                    cycle=cycle,
                    table=False,
                )
                for name in names:
                    out[name][..., chunk] = getattr(state, name)
        return out

    def _node_ratios(self, steps: Ints, nodes: Ints | slice) -> Singles:
        """Return s, f - s and e_p, with shape (nodes, steps, 3); 0 before the first step."""
        scalars = self._at_nodes(("s", "e_p"), np.maximum(steps, 0), 1, nodes)
        s, f = scalars["s"], self._load.values[steps, None]
        ratios = np.ascontiguousarray(np.transpose([s, f - s, scalars["e_p"]]), np.float32)
        ratios[:, steps < 0] = 0
        return ratios

    def _fits_in_memory(self, steps: Ints) -> bool:
        return 12 * len(steps) * len(self._node_stress) <= _LARGEST_TABLE

    @cached_property
    def _at_turning_points(self) -> tuple[Ints, Singles | None]:
        """The steps at which the last period's loops can end, and the ratios there, if they fit."""
        start = self._load.period()[0]
        steps = np.union1d(self._load.select("peaks"), [start, start + 1])
        steps = steps[steps >= max(start, 0)]
        return steps, self._node_ratios(steps, slice(None)) if self._fits_in_memory(steps) else None

    def _ratio_reader(self, steps: Ints) -> Callable[[Ints], Singles]:
        known, table = self._at_turning_points
        if table is not None and np.isin(steps, known).all():
            return np.take(table, np.searchsorted(known, steps), axis=1).__getitem__
        if self._fits_in_memory(steps):
            return self._node_ratios(steps, slice(None)).__getitem__
        return lambda nodes: self._node_ratios(steps, nodes)
