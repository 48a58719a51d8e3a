"""The scalar rules under a long history, through a table of a few hundred stresses.

The error-checked table of `lookup` would be slow, since it refines at the stress at which each loop
starts to yield. This one has fixed nodes, so a point's value does not depend on the other points.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fenicsplas._core.aliases import Floats, Ints, Singles
from fenicsplas.methods.notch.correct import correct
from fenicsplas.methods.notch.proportional import PointwiseResponse
from fenicsplas.methods.notch.scalar import AT_A_STEP
from fenicsplas.methods.response import TOTALS, Sampler

_PER_OCTAVE = 64
_LARGEST_TABLE = 100e6  # bytes that a table of all nodes at many steps may take


class LongPointwiseResponse(PointwiseResponse):
    """Linear interpolation between elastic stresses that lie 1.1 % apart. Rank-local."""

    shortcuts = True

    @cached_property
    def _nodes(self) -> tuple[Ints, Floats, Ints, Floats]:
        """The table's nodes, and where each point lies between them.

        The arrays are each node's material and elastic stress; then, for each point, the node below
        it and the interpolation weight of the next.
        """
        onset = self.materials.constant("sigma_y") / self.load.peak
        place = _PER_OCTAVE * np.log2(np.maximum(self.elastic_von_mises / onset, 1))
        below, span = place.astype(int), int(place.max(initial=0)) + 2
        codes = self.materials.index * span + below
        used = np.flatnonzero(np.convolve(np.bincount(codes, minlength=1), [1, 1]))
        material, level = np.divmod(used, span)
        limits = np.array([member.sigma_y for member in self.materials.members]) / self.load.peak
        share = np.expm1(np.log(2) / _PER_OCTAVE * (place - below)) / (2 ** (1 / _PER_OCTAVE) - 1)
        return (
            material,
            limits[material] * 2 ** (level / _PER_OCTAVE),
            np.searchsorted(used, codes),
            share,
        )

    def _at_nodes(
        self, names: tuple[str, ...], steps: Ints, cycle: int | None, nodes: Ints | slice
    ) -> dict[str, Floats]:
        material, stress = (values[nodes] for values in self._nodes[:2])
        out = {name: np.empty((*steps.shape * (name in AT_A_STEP), len(stress))) for name in names}
        for number, member in enumerate(self.materials.members):
            own = np.flatnonzero(material == number)
            for some in np.array_split(own, len(own) * len(steps) // 1_000_000 + 1):
                rule = self.rule, self.memory
                state = correct(
                    stress[some], member, self.load, steps, *rule, cycle=cycle, table=False
                )
                for name in names:
                    out[name][..., some] = getattr(state, name)
        return out

    def _scalars(
        self, names: tuple[str, ...], steps: Ints, cycle: int | None, table: bool = True
    ) -> dict[str, Floats]:
        # A pass that reaches the end also sums the last period, which saves a second pass.
        last = names == AT_A_STEP and int(steps[-1]) == len(self.load) - 1 and not self._period
        found = self._at_nodes(names + TOTALS * last, steps, None if last else cycle, slice(None))
        below, share = self._nodes[2:]
        found = {n: v[..., below] + share * np.diff(v)[..., below] for n, v in found.items()}
        if last:
            self._period = {self.load.period(): {name: found.pop(name) for name in TOTALS}}
        return found

    @cached_property
    def _turns(self) -> tuple[Ints, Singles | None]:
        """The steps at which loops can end, and `_ratios` there, or None if that is too large."""
        steps = np.union1d(self.load.select("peaks"), self.load.period()[0] + np.arange(2))
        steps = steps[steps >= max(self.load.period()[0], 0)]
        fits = 8 * len(steps) * len(self._nodes[0]) <= _LARGEST_TABLE
        return steps, self._ratios(steps, slice(None)) if fits else None

    def _ratios(self, steps: Ints, nodes: Ints | slice) -> Singles:
        """Return s, f - s and e_p, with shape (nodes, steps, 3); 0 before the first step."""
        found = self._at_nodes(("s", "e_p"), np.maximum(steps, 0), 1, nodes)
        ratios = found["s"], self.load.values[steps, None] - found["s"], found["e_p"]
        return np.ascontiguousarray(np.transpose(ratios) * (steps >= 0)[:, None], np.float32)

    def _table_at(self, steps: Ints) -> Callable[[Ints], Singles]:
        known, table = self._turns
        if table is not None and np.isin(steps, known).all():
            return table[:, np.searchsorted(known, steps)].__getitem__
        if 12 * len(steps) * len(self._nodes[0]) <= _LARGEST_TABLE:
            return self._ratios(steps, slice(None)).__getitem__
        return lambda nodes: self._ratios(steps, nodes)

    def sampler(self, positions: Floats | Ints, coarse: bool = False) -> Sampler:
        """Return the function that gives stress and strain at some whole steps."""
        rule = self._textbook
        table, (below, share) = rule._table_at(np.asarray(positions, dtype=int)), rule._nodes[2:]

        def sample(rows: Ints) -> Singles:
            nodes, pairs = np.unique([below[rows], below[rows] + 1], return_inverse=True)
            low, high = table(nodes)[pairs.reshape(2, -1)]
            terms = rule.rebuilder.terms(rows).astype(np.float32)
            return np.asarray(
                (low + share[rows, None, None].astype(np.float32) * (high - low)) @ terms
            )

        return sample
