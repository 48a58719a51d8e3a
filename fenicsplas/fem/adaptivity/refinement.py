"""Refine a mesh where it matters to the hot spots, until their elastic stress is accurate."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.errors import warn
from fenicsplas.fem.adaptivity.error_estimator import ErrorEstimator
from fenicsplas.fem.adaptivity.remeshing import CannotRefineError, Plan, Remesher
from fenicsplas.fem.elastic import ElasticSolution
from fenicsplas.fem.part import Part
from fenicsplas.mesh.generation.size_field import SizeMap
from fenicsplas.mesh.limits import cells_that_fit
from fenicsplas.post.hot_spots import CONSIDERED, COUNT, SEPARATION

MAX_CELLS = 500_000
_MAX_PASSES = 12
_AIM = 0.55  # the share of the allowed error to aim at, since the error varies from mesh to mesh
_SLACK = 1.3  # the factor on the allowed error at facets that are not hot spots
_ORDER = {1: 1.0, 2: 1.6}  # the order of convergence of the error estimate, by degree
_STRIKES = 3  # refinements in a row without convergence, after which a peak counts as singular


def refined(
    elastic: ElasticSolution,
    solve: Callable[[Part], ElasticSolution],
    estimate_errors: Callable[[ElasticSolution], dict[str | None, ErrorEstimator]],
    tolerance: float,
    max_cells: int | None,
) -> ElasticSolution:
    """Refine and solve until the tolerance is met, and return the last solution. Collective.

    It warns, with the error reached, if it has to stop before the tolerance.

    Args:
        elastic: The solution on the first mesh.
        solve: Solves the same problem on another mesh.
        estimate_errors: Estimates the error of each channel. All of them must meet the tolerance.
        tolerance: The allowed relative error of the elastic surface stress at the hot spots.
        max_cells: The most cells to refine to.
    """
    space = elastic.stiffness.space
    peaks_of = defaultdict[str | None, _SingularPeaks](_SingularPeaks)
    limit = min(max_cells or MAX_CELLS, cells_that_fit(space.dim, space.degree))
    mesher, growth = Remesher(elastic.part, limit), _growth(tolerance, space.degree)
    for passes in range(_MAX_PASSES + 1):
        needs = []
        for name, estimator in estimate_errors(elastic).items():
            estimator.mark(peaks_of[name].after(estimator))
            spots = _hot_spots(estimator)
            errors = estimator.errors_at(spots)
            from_afar = (errors > tolerance) & (estimator.local_errors[spots] < 0.2 * tolerance)
            growth *= 0.7 if from_afar.any() else 1
            needs.append((estimator, spots, _plan(estimator, spots, errors, tolerance, growth)))
        singular = np.vstack([elastic.singular_at, *(one.singular for one in peaks_of.values())])
        elastic = replace(elastic, refinements=passes, singular_at=singular)
        if not any(len(plan.areas) for *_, plan in needs):
            return elastic
        plan = _merged([plan for *_, plan in needs])
        reason = f"{_MAX_PASSES} refinements were not enough"
        try:
            if passes < _MAX_PASSES:
                for estimator, spots, _ in needs:
                    mesher.check_shape(estimator, spots, tolerance)
                part = mesher.finer(elastic.part, estimator, plan)
                elastic = solve(part)
                continue
        except CannotRefineError as cause:
            reason = str(cause)
        warn(
            f"the mesh's estimated error at the hot spots is {plan.error:.1%}, above the tolerance "
            f"of {tolerance:.1%}: {reason}."
        )
        break
    return elastic


def _merged(plans: list[Plan]) -> Plan:
    """Give each facet the smallest size that any of some plans asks for."""
    sizes = SizeMap(*map(np.concatenate, zip(*(plan.sizes for plan in plans), strict=True)))
    order = np.argsort(sizes.sizes)
    rows = np.sort(order[np.unique(sizes[0][order], axis=0, return_index=True)[1]])
    areas = np.concatenate([plan.areas for plan in plans])[rows]
    return Plan(SizeMap(*(one[rows] for one in sizes)), areas, max(plan.error for plan in plans))


def _growth(tolerance: float, degree: int) -> float:
    """Return how fast cells may grow away from a hot spot without spoiling it."""
    return min((0.2, 0.33)[degree - 1] * (tolerance / 0.01) ** (0.5 / degree), 0.55)


def _hot_spots(estimator: ErrorEstimator) -> Ints:
    """Return the highest separate stress peaks, and the highest in tension and in compression.

    Each is given by its facet. Singular peaks are left out.
    """
    peaks, summits = estimator.peaks, estimator.peaks.summits()
    summits = summits[~estimator.singular[summits]]
    summits = summits[peaks.height[summits] >= CONSIDERED * peaks.height[summits].max(initial=0)]
    tensile = estimator.facets.tensile[summits]
    chosen, left = [*summits[tensile][:1], *summits[~tensile][:1]], summits
    for _ in range(COUNT):
        if not len(left):
            break
        away = np.linalg.norm(peaks.centres - peaks.centres[left[0]], axis=1) / estimator.diagonal
        near = away <= 2 * SEPARATION
        # A local maximum that barely rises above its surroundings is only mesh noise.
        if peaks.height[left[0]] > 1.1 * np.average(peaks.height[near], weights=peaks.sizes[near]):
            chosen.append(left[0])
        left = left[away[left] > SEPARATION]
    return np.unique(chosen).astype(int)


def _plan(
    estimator: ErrorEstimator, spots: Ints, errors: Floats, tolerance: float, growth: float
) -> Plan:
    """Choose finer sizes at the hot spots, and at facets whose error could hide a higher peak."""
    peaks, tensile = estimator.peaks, estimator.facets.tensile
    level = np.full(len(peaks.height), peaks.height[spots].max(initial=0) or np.inf)
    for spot in spots:
        near = np.linalg.norm(peaks.centres - peaks.centres[spot], axis=1)
        alike = tensile == tensile[spot]
        is_worst = peaks.height[spot] == peaks.height[spots[alike[spots]]].max()
        governed = (near <= SEPARATION * estimator.diagonal) | (alike & is_worst)
        level[governed] = np.minimum(level[governed], peaks.height[spot])
    allowed = tolerance + np.maximum(level / np.maximum(peaks.height, 1e-300) - 1, 0) / 2
    # Take the total error as proportional to the part that shows on the surface.
    ratios = errors / np.maximum(estimator.local_errors[spots], 1e-300)
    estimates = estimator.local_errors * np.clip(np.median(ratios) if len(spots) else 1, 1, 4)
    estimates[spots] = errors
    excess = np.where(estimator.singular, 0, estimates / allowed)
    if errors.max(initial=0) <= tolerance and excess.max(initial=0) <= _SLACK:
        excess[:] = 0
    # Whole zones are refined, since the peak would move to any patch that was left out.
    need = np.maximum(excess, peaks.around(excess))
    rows = np.flatnonzero((need > _AIM) & ~estimator.singular)
    factor = np.clip(0.85 * (_AIM / need[rows]) ** (1 / _ORDER[estimator.degree]), 0.25, 1)
    sizes = SizeMap(peaks.centres[rows], factor * peaks.sizes[rows], np.full(len(rows), growth))
    error = max(errors.max(initial=0), tolerance * excess.max(initial=0) / _SLACK)
    return Plan(
        sizes, peaks.sizes[rows] ** (estimator.dim - 1) * (0.43 if estimator.dim == 3 else 1), error
    )


class _SingularPeaks:
    """Finds the peaks whose error does not fall as their cells shrink, pass after pass.

    Attributes:
        singular: Their positions so far.
    """

    def __init__(self) -> None:
        self.singular = np.empty((0, 3))
        self._earlier: list[tuple[Floats, float, float, int]] = []

    def after(self, estimator: ErrorEstimator) -> Floats:
        """Look at one more mesh, and return `singular`."""
        peaks, now = estimator.peaks, []
        for spot in _hot_spots(estimator):
            x, size, error = peaks.centres[spot], peaks.sizes[spot], estimator.local_errors[spot]
            strikes = [
                count + 1
                for there, coarse, before, count in self._earlier
                if np.linalg.norm(x - there) < 2 * coarse
                and size < 0.6 * coarse
                and error > 0.8 * before
            ]
            now.append((x, size, error, max(strikes, default=0)))
        found = [x for x, _, _, strikes in now if strikes >= _STRIKES]
        self._earlier, self.singular = now, np.vstack([self.singular, *found])
        return self.singular
