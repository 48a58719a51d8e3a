"""The choice of a damage sum, and the close sum of a long history of one load factor."""

from functools import cached_property

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.fatigue.counted_planes import CountedPlanes
from fenicsplas.fatigue.damage import DamageSum, PointPath, exact_sum, proportional_state
from fenicsplas.fatigue.rainflow import Loops, loops_of
from fenicsplas.fatigue.record import counted_positions
from fenicsplas.fatigue.screening import Screened
from fenicsplas.fatigue.settings import Fatigue
from fenicsplas.fatigue.weighted_loops import candidates, fitted
from fenicsplas.loading.load import Load
from fenicsplas.methods.response import Response

_FEW_LOOPS, _FEW_POSITIONS = 12, 200  # up to these the exact sum is as quick
_EXAMPLES, _CANDIDATES = 64, 600
# Relative errors allowed in the fitted sums, and in the held-out ones.
_FIT, _HELD_OUT = 0.001, 0.007


def damage_sum(response: Response, settings: Fatigue) -> DamageSum:
    """Start the quickest sum that suits a load and a model."""
    load = response.load
    if not response.shortcuts or (load.passes and settings.model == "dissipation"):
        return exact_sum(response, settings)
    if isinstance(load, Load) and not settings.counts_shear:
        few = len(loops_of(load, settings.once).cycles) <= _FEW_LOOPS
        return (exact_sum if few else _WeightedLoops)(response, settings)
    few = len(counted_positions(load, settings.once)) <= _FEW_POSITIONS
    return (exact_sum if few else CountedPlanes)(response, settings)


class _WeightedLoops(Screened):
    """Sums a few dozen weighted loops in place of all the loops of one load factor.

    The weights are fitted to the exact sums at a diverse sample of points, a quarter of which is
    held out to test them. The sample grows until that test passes.
    """

    @cached_property
    def _loops(self) -> Loops:
        assert isinstance(self.response.load, Load)
        first, second, cycles = loops_of(self.response.load, self.settings.once)
        return Loops(
            self.positions.searchsorted(first), self.positions.searchsorted(second), cycles
        )

    def _closely(self, rows: Ints) -> Floats:
        loops, count = self._loops, _EXAMPLES
        ranges = np.abs(self.factors[loops.first, 0] - self.factors[loops.second, 0])
        some = candidates(ranges, _CANDIDATES)
        sums, terms, left = (
            np.zeros((2, len(rows))),
            np.empty((2, 0, len(some))),
            self._diverse_first(rows),
        )
        known = left[:0]
        while len(left):
            new, left = left[: 2 * count], left[2 * count :]
            for own, ends in self.loop_ends(rows[new], loops):
                each = self.terms(own, ends)
                sums[:, np.searchsorted(rows, own)] = each @ loops.cycles
                terms = np.concatenate([terms, each[..., some]], axis=1)
            known, count = np.append(known, new), 2 * count
            cases, totals = terms.reshape(-1, len(some)), sums[:, known].ravel()
            if len(left) and _predicts(cases, totals):
                chosen, weights = fitted(cases, totals, _FIT)
                few = Loops(loops.first[some[chosen]], loops.second[some[chosen]], weights)
                for own, ends in self.loop_ends(rows[np.sort(left)], few):
                    sums[:, np.searchsorted(rows, own)] = self.terms(own, ends) @ weights
                break
        return self.summed(rows, sums)

    def _diverse_first(self, rows: Ints) -> Ints:
        """Return indices into `rows`, ordered so that the first make a diverse sample.

        The 16 worst points come first. Each later one differs most from those before it, in stress,
        rough damage, stress state and material.
        """
        points, rough = self.response.points.at(rows), np.log(np.maximum(self._rough[rows], 1e-300))
        size = np.maximum(points.von_mises, 1e-300)
        shape = np.array(tensors.extreme_principals(points.stress)) / size
        on_surface = np.arange(len(rows)) >= points.surface_rows.start
        traits = np.column_stack(
            [4 * np.log(size), rough / 2, *shape, on_surface / 4, points.materials.index]
        )
        traits = np.ascontiguousarray(traits.T, np.float32)
        chosen, apart = list[int](), rough - rough.min() + 1e3
        for _ in range(min(2 * _EXAMPLES, len(rows))):
            chosen.append(
                int(np.argmax(apart if len(chosen) > 15 else np.where(apart < 0, -np.inf, rough)))
            )
            apart = np.minimum(apart, np.abs(traits - traits[:, chosen[-1:]]).sum(axis=0))
            apart[chosen[-1]] = -1
        return np.append(chosen, np.argsort(-apart, kind="stable")[: len(rows) - len(chosen)])

    def state(self, row: int) -> PointPath:
        f = self.factors[:, 0]
        return proportional_state(self.response.points.stress[row], f, self.settings)


def _predicts(damage: Floats, totals: Floats) -> bool:
    """Tell whether weights fitted to three of every four cases predict the fourth."""
    held_out = (np.arange(len(totals)) % 4 == 3) & (totals > 0)
    chosen, weights = fitted(damage[~held_out], totals[~held_out], _FIT)
    errors = damage[held_out][:, chosen] @ weights / totals[held_out] - 1
    return bool(np.abs(errors).max(initial=0) <= _HELD_OUT)
