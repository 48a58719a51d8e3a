"""The damage of a long history: a rough sum at all points, and a close one where it matters.

The rough sum counts only the few weighted loops of a `Sketch`. The close sum is accurate to about 1
%, and is taken at every point whose life may be near the shortest.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import block_diag

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints, Singles
from fenicsplas._core.parallel import global_max, raise_on_all_ranks
from fenicsplas.fatigue import histories
from fenicsplas.fatigue.damage import DamageSum
from fenicsplas.fatigue.endurance import safety_factors
from fenicsplas.fatigue.histories import Histories
from fenicsplas.fatigue.models.loops import End, by_energy, loop_terms
from fenicsplas.fatigue.rainflow import Loops
from fenicsplas.fatigue.record import counted_positions, windows_of
from fenicsplas.fatigue.settings import Fatigue
from fenicsplas.fatigue.weighted_loops import Sketch, sketches
from fenicsplas.loading.channels import hull_rows
from fenicsplas.methods.response import Response, Snapshot

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

CLOSE_WITHIN = 100
"""Lives up to so many times the shortest are summed closely."""
# The first close sums are at this many worst points by the rough sum, and at this many others
# spread over the ranking.
_FIRST, _SAMPLE = 32, 32
_MARGIN = 1.25  # a margin on the factor by which the rough sum was seen to be too low
_AT_ONCE = 200_000  # points times positions


class Screened(DamageSum):
    """A sum that reads the response through its `sampler`, once the history has been followed.

    Attributes:
        positions: The positions in the history that are counted.
        close: Marks the points whose damage comes from the close sum.
    """

    def __init__(self, response: Response, settings: Fatigue) -> None:
        super().__init__(response, settings)
        load, count = response.load, len(response.materials)
        self.steps, self.positions = (
            load.select([-1]),
            counted_positions(load, settings.once).astype(float),
        )
        self.windows = windows_of(load, self.positions, settings.once)
        self.factors = load.factors_at(self.positions)
        self.close, self._damage, self._rough = (
            np.zeros(count, bool),
            np.zeros(count),
            np.zeros(count),
        )
        self._short_by = 1.0

    def take(self, snapshot: Snapshot) -> None:
        """Do nothing. The last step is asked for only so that the method reaches it."""

    @abstractmethod
    def _closely(self, rows: Ints) -> Floats:
        """Return the damage of some points within about 1 %. Rank-local."""

    def total(self, comm: Comm) -> Floats:
        """Return the damage of one period. Collective."""
        self.energy = self._energy()
        if not self.settings.has_curve:
            return self._damage
        with raise_on_all_ranks(comm):
            self._damage[:] = self._rough[:] = self._roughly()
            ranked = np.argsort(-self._rough, kind="stable")[: np.count_nonzero(self._rough)]
            others = (
                np.geomspace(1, max(len(ranked), 1), _SAMPLE * bool(len(ranked))).astype(int) - 1
            )
            self._sharpen(np.union1d(ranked[:_FIRST], ranked[others]))
        return self.sharpened(comm, self._damage, np.inf)

    def sharpened(self, comm: Comm, damage: Floats, reference: float) -> Floats:
        """Sum closely at all points that may reach a hundredth of a damage. Collective.

        That damage is `reference`, or the largest close sum if that is less.
        """
        while self.settings.has_curve:
            worst = min(global_max(comm, self._damage[self.close]), reference)
            least = max(worst / CLOSE_WITHIN, 1 / self.settings.runout)
            doubt = _MARGIN * global_max(comm, self._short_by)
            rows = np.flatnonzero(~self.close & (doubt * self._rough >= least))
            if global_max(comm, len(rows)) == 0:
                break
            with raise_on_all_ranks(comm):
                self._sharpen(rows)
        return self._damage

    def _sharpen(self, rows: Ints) -> None:
        if len(rows):
            self._damage[rows], self.close[rows] = self._closely(rows), True
        # Measure by what factor the rough sum is too low. That matters near `edge`, the largest
        # rough damage among the points that have no close sum yet.
        close = np.flatnonzero(self.close & (self._rough > 0))
        edge = self._rough[~self.close].max(initial=0)
        ratios = (self._damage / np.maximum(self._rough, 1e-300))[close]
        near = (self._rough[close] < 10 * edge) & (self._rough[close] > edge / 1e3)
        self._short_by = max(float(np.quantile(ratios[near], 0.995)), 1) if near.any() else 1.0

    @cached_property
    def sketches(self) -> list[Sketch]:
        """The sketches of the history, one for each of some combinations of the channels."""
        return sketches(self.response.load, self.factors, self.windows, not self.settings.once)

    @cached_property
    def sketch_of(self) -> Ints:
        """For each point, the index of the sketch whose loops strain it most."""
        basis, found = self.response.points.basis, np.zeros(len(self.close), int)
        loops = [sketch.loops for sketch in self.sketches]
        ranges = np.vstack([self.factors[a] - self.factors[b] for a, b, _ in loops])
        products = (ranges[:, :, None] * ranges[:, None]).reshape(len(ranges), -1)
        weights = block_diag(*(one.cycles for one in loops)).T
        for rows in in_pieces(np.arange(len(found) * (len(loops) > 1)), len(ranges)):
            parts = tensors.deviator(basis[rows])
            squares = (parts @ parts.swapaxes(1, 2)).reshape(len(rows), -1) @ products.T
            found[rows] = np.argmax((squares * squares * squares) @ weights, axis=1)
        return found

    def _roughly(self) -> Floats:
        found = np.zeros(len(self.close))
        for number in np.unique(self.sketch_of):
            (loops, steps, windows), own = (
                self.sketches[number],
                np.flatnonzero(self.sketch_of == number),
            )
            if not self._on_planes:
                for rows, ends in self.loop_ends(own, loops, rough=True):
                    found[rows] = self.summed(rows, self.terms(rows, ends) @ loops.cycles)
                continue
            sample = self.response.sampler(self.positions[steps], rough=True)
            for rows in in_pieces(own, len(steps)):
                period = self.histories(rows, sample(rows, None), windows)
                found[rows] = histories.on_planes(period, self._closed, "rough")[0]
        return found

    @property
    def _on_planes(self) -> bool:
        in_shear = self.settings.model != "swt"
        return self.settings.has_planes and (in_shear or bool(self.response.load.names))

    @cached_property
    def _closed(self) -> Fatigue:
        return self.settings.model_copy(update={"once": False})

    def loop_ends(
        self, rows: Ints, loops: Loops, rough: bool = False
    ) -> Iterator[tuple[Ints, Singles]]:
        """Yield some points a few at a time, with their samples at the two ends of each loop."""
        if len(rows):
            ends = self.positions[np.column_stack(loops[:2]).ravel()]
            sample = self.response.sampler(ends, rough)
            yield from ((some, sample(some, None)) for some in in_pieces(rows, len(ends)))

    def histories(self, rows: Ints, samples: Singles, windows: Floats) -> Histories:
        """Return the samples of some points as `Histories`."""
        stress, strain = (samples[..., first : first + 6].astype(np.float64) for first in (0, 6))
        return Histories(stress, strain, self.response.materials.at(rows), windows)

    def terms(self, rows: Ints, ends: Singles) -> Floats:
        """Return the two `loop_terms`, with shape (2, rows, loops)."""
        pairs, count = ends.reshape(-1, 2, 2, 6), ends.shape[1] // 2
        a, b = (End(*(pairs[:, end, i].astype(np.float64) for i in range(2))) for end in range(2))
        materials = self.response.materials.at(rows.repeat(count))
        return np.reshape(loop_terms(a, b, materials, self.settings), (2, len(rows), count))

    def summed(self, rows: Ints, sums: Floats) -> Floats:
        """Return the damage, given both `terms` summed over the loops."""
        if self.settings.model != "dissipation":
            return sums[0]
        return by_energy(sums[0], sums[1], self.energy[rows], self.settings)

    def fields(self) -> dict[str, Floats]:
        """Return the fields that come with the life, by name. Rank-local."""
        found, load, everywhere = {}, self.response.load, np.arange(len(self.close))
        if self.settings.criterion:  # after shakedown the stress is linear in the factors
            sample = self.response.sampler(corners := self.positions[hull_rows(self.factors, load)])
            pieces = (sample(rows, None)[..., :6] for rows in in_pieces(everywhere, len(corners)))
            safety = [safety_factors(stress.astype(np.float64), self.settings) for stress in pieces]
            found["safety_factor"] = np.concatenate([[], *safety])
        if load.names:
            basis = self.response.points.basis
            found["non_proportionality"] = histories.elastic_non_proportionality(
                basis, self.factors
            )
        return found


def in_pieces(rows: Ints, positions: int) -> list[Ints]:
    """Split rows into chunks that fit in memory at so many positions, in multiples of 16 lanes."""
    size = 16 * max(_AT_ONCE // positions // 16, 1)
    return [rows[first : first + size] for first in range(0, len(rows), size)]
