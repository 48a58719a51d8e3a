"""The close damage sum of a long history in which each point and plane has its own loops.

That is the case under several channels, and for the shear models. `screening` explains the rough
and the close sum, and `weighted_loops` the sketches.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.fatigue import histories
from fenicsplas.fatigue.critical_plane import (
    Search,
    damage_of_signals,
    plane_peaks,
    projections,
    search_of,
)
from fenicsplas.fatigue.damage import PointPath
from fenicsplas.fatigue.histories import Histories
from fenicsplas.fatigue.models.planes import PlaneModel, plane_model
from fenicsplas.fatigue.screening import Screened, in_pieces
from fenicsplas.fatigue.settings import Fatigue
from fenicsplas.loading.channels import reach_of
from fenicsplas.loading.racetrack import racetrack_filter, whitened
from fenicsplas.methods.response import Response, Sampler

# How many of the largest excursions serve for the rough sum, for the grid search over planes, and
# for the climb from the best planes of the grid.
_SCREENING_STEPS, _SEARCH_STEPS, _CLIMB_STEPS = 80, 160, 1500
# From this share of the largest rough damage on, the rough sum also counts the excursions.
_RESCREEN_FROM = 4e-4
# Combinations of the channels whose stress exceeds this share of the largest are gated alike.
_SAME_GATE = 0.4
_COUNTED_PLANES = 2  # the number of planes on which a point's loops are counted
# If those planes get less than this share of the damage of the point's sketch, the sketch's own
# critical plane replaces the last of them.
_ANOTHER_PLANE = 0.3
# A point's plane is refined on the whole history if its planes get less than the first share of
# the sketch's damage, and its largest excursions do less than the second share of its damage.
_SAME_PLANE, _EXPLAINED = 0.9, 0.03
# Radii of the racetrack filter, in standard deviations of the load.
_GATES = 2.2, 1.8, 1.4, 1.0, 0.6
# A gate is tested on this many points. It may remove this share of their damage at most, and the
# share must follow a fitted line within this scatter.
_EXAMPLES, _RIPPLES, _SCATTER = 48, 0.25, 0.01
_REFINED = 8  # the number of worst points whose planes are refined on the whole history


class CountedPlanes(Screened):
    """Seeks planes on a point's largest excursions, and counts its loops on the best two.

    Small loops are filtered out if a sample of points shows that they do a small share of the
    damage, and nearly the same share at each. That share is added back.
    """

    def __init__(self, response: Response, settings: Fatigue) -> None:
        super().__init__(response, settings)
        self._frames: dict[int, Floats] = {}
        self._refine_from = 0.0
        self._white, self._spread = whitened(self.factors, reach_of(response.load))

    @cached_property
    def _whole(self) -> Sampler:
        return self.response.sampler(self.positions)

    def _by_sketch(self, rows: Ints) -> Iterator[Ints]:
        """Yield, for each sketch, the indices into `rows` of the points that use it."""
        for number in np.unique(self.sketch_of[rows]):
            yield np.flatnonzero(self.sketch_of[rows] == number)

    def _excursions(self, rows: Ints, count: int) -> Callable[[Ints], Histories]:
        """Return a function that reads stress and strain at about `count` largest excursions.

        They are the positions that pass a racetrack filter, in which each combination of the
        channels is weighted by the stress that it causes at `rows`.
        """
        parts = self._spread @ self.response.points.basis[rows]
        parts /= np.maximum(np.linalg.norm(parts, axis=(1, 2), keepdims=True), 1e-300)
        squares, axes = np.linalg.eigh(np.tensordot(parts, parts, ([0, 2], [0, 2])))
        # Combinations of similar stress share a gate, or the weaker would seem to do no damage.
        path = (
            self._white @ axes * np.sqrt(np.minimum(np.abs(squares), _SAME_GATE**2 * squares[-1]))
        )
        low, high = 0.0, float(np.linalg.norm(np.ptp(path, axis=0)))
        for _ in range(10 * (len(path) > count)):
            middle = (low + high) / 2
            low, high = (
                (middle, high) if len(racetrack_filter(path, middle)) >= count else (low, middle)
            )
        steps = np.append(0, racetrack_filter(path, low))
        sample, whole = (
            self.response.sampler(self.positions[steps], rough=True),
            [0, len(steps), 1.0],
        )
        return lambda some: self.histories(some, sample(some, None), np.array([whole]))

    def _roughly(self) -> Floats:
        """Add a count of the largest excursions, in case a sketch has missed one that matters."""
        found = super()._roughly()
        rows = np.flatnonzero(found > _RESCREEN_FROM * found.max(initial=0))
        for own in self._by_sketch(rows) if self.settings.has_planes else ():
            read = self._excursions(rows[own], _SCREENING_STEPS)
            for some in in_pieces(rows[own], _SCREENING_STEPS):
                seen = histories.on_planes(read(some), self.settings, "peaks")[0]
                found[some] = np.maximum(found[some], seen)
        return found

    def _closely(self, rows: Ints) -> Floats:
        found, materials = np.zeros(len(self.close)), self.response.materials
        if not self.settings.has_planes:
            for row in rows[:, None]:
                period = self.histories(row, self._whole(row, None), self.windows)
                found[row] = histories.along_main_axis(period, self.settings, self.energy[row])
            return found[rows]
        for m, material in enumerate(materials.members):
            own, model = rows[materials.index[rows] == m], plane_model(self.settings, material)
            own = own[np.argsort(self._rough[own])]  # so that similar points share a batch
            frames, explained = self._candidates(own, model)
            damage = self._counted_with_gate(own, frames, model)
            found[own], best = damage.max(axis=1), damage.argmax(axis=1)
            self._frames |= dict(zip(own.tolist(), frames[np.arange(len(own)), best], strict=True))
            for row in own[explained < _EXPLAINED * found[own]].tolist():
                found[row] = self._refine(row)
        self._refine_from = max(self._refine_from, 0.9 * found.max())
        for row in np.argsort(-found)[:_REFINED].tolist():
            found[row] = self._refine(row) if found[row] >= self._refine_from > 0 else found[row]
        return found[rows]

    def _candidates(self, rows: Ints, model: PlaneModel) -> tuple[Floats, Floats]:
        """Return each point's best frames, with shape (rows, `_COUNTED_PLANES`, 3, 3).

        The second array is the damage of the point's largest excursions, or infinity if its sketch
        agrees on the plane.
        """
        frames, closed = np.empty((len(rows), _COUNTED_PLANES, 3, 3)), not self.settings.once
        explained = np.empty(len(rows))
        short = len(self.positions) <= _CLIMB_STEPS  # few loops, so many local maxima
        cares = "medium" if short else "peaks", "rough"
        search, rough = (search_of(model.in_shear, care) for care in cares)
        for own in self._by_sketch(rows):
            few, more = (
                self._excursions(rows[own], count) for count in (_SEARCH_STEPS, _CLIMB_STEPS)
            )
            _, steps, windows = self.sketches[self.sketch_of[rows[own[0]]]]
            sketched = self.response.sampler(self.positions[steps], rough=True)
            for some in in_pieces(own, _CLIMB_STEPS):
                period = (more if short else few)(rows[some])
                peaks = plane_peaks(*period[:2], period.windows, closed, model, search)[1]
                period, onward = more(rows[some]), Search(peaks, _COUNTED_PLANES, 0.2, 0.03, False)
                large, best = plane_peaks(*period[:2], period.windows, closed, model, onward)
                # Many small loops may do their damage on quite another plane.
                samples = sketched(rows[some], None)
                period = self.histories(rows[some], samples, windows)
                damage, peaks = plane_peaks(*period[:2], windows, True, model, rough)
                signals = samples @ projections(best, model).swapaxes(1, 2)
                seen = damage_of_signals(signals, windows, True, model).max(axis=1)
                other = seen < _ANOTHER_PLANE * damage.max(axis=1)
                best[other, -1] = peaks[other, np.argmax(damage[other], axis=1)]
                agrees = seen >= _SAME_PLANE * damage.max(axis=1)
                frames[some], explained[some] = best, np.where(agrees, np.inf, large.max(axis=1))
        return frames, explained

    def _counted(self, rows: Ints, frames: Floats, model: PlaneModel, steps: Ints | None) -> Floats:
        """Return the damage on each frame, counted at `steps`, or at all positions if None."""
        sample, windows, count = self._whole, self.windows.copy(), len(self.positions)
        if steps is not None:
            sample, count = self.response.sampler(self.positions[steps]), len(steps)
            windows[:, :2] = np.searchsorted(steps, windows[:, :2])
        found = np.empty(frames.shape[:2])
        for some in in_pieces(np.arange(len(rows)), count // 4 + 1):
            signals = sample(rows[some], projections(frames[some], model))
            found[some] = damage_of_signals(signals, windows, not self.settings.once, model)
        return found

    def _counted_with_gate(self, rows: Ints, frames: Floats, model: PlaneModel) -> Floats:
        """Estimate `_counted` through the widest gate whose loss of damage can be predicted."""
        if len(rows) <= 4 * _EXAMPLES or len(self.positions) <= 4 * _CLIMB_STEPS:
            return self._counted(rows, frames, model, None)
        some = np.linspace(0, len(rows) - 1, _EXAMPLES).astype(int)
        exact = self._counted(rows[some], frames[some], model, None).max(axis=1)
        edges = np.clip(self.windows[:, :2] - [0, 1], 0, None).astype(int)
        for radius in _GATES if exact.all() else ():
            steps = np.union1d(edges, racetrack_filter(self._white, radius))
            kept = self._counted(rows[some], frames[some], model, steps).max(axis=1)
            if (kept >= (1 - _RIPPLES) * exact).all():
                level, loss = np.log(kept), np.log(exact / kept)
                line = np.polynomial.Polynomial.fit(level, loss, int(np.ptp(level) > 1))
                if np.abs(line(level) - loss).max() <= _SCATTER:
                    found = self._counted(rows, frames, model, steps)
                    within = np.log(np.clip(found, kept.min(), kept.max()))
                    return np.asarray(found * np.exp(line(within)))
        return self._counted(rows, frames, model, None)

    def _refine(self, row: int) -> float:
        """Refine a point's critical plane on the whole history, and return its damage."""
        rows = np.array([row])
        period = self.histories(rows, self._whole(rows, None), self.windows)
        model = plane_model(self.settings, period.materials.members[period.materials.index[0]])
        search = Search(self._frames[row][None, None].copy(), 1, 0.1, 0.01, False)
        damage, frames = plane_peaks(
            *period[:2], self.windows, not self.settings.once, model, search
        )
        self._frames[row] = frames[0, 0]
        return float(damage[0, 0])

    def state(self, row: int) -> PointPath:
        """Return the stress state and the critical plane of a point. Rank-local."""
        stress = self._whole(np.array([row]), None)[0, :, :6].astype(np.float64)
        normal = self._frames[row][0].tolist() if row in self._frames else None
        turning = float(histories.non_proportionality(stress[None])[0])
        return PointPath(histories.main_range(stress), normal, turning, stress)
