"""Miner's sum over the counted period: loop by loop for one load factor, or on whole histories."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.parallel import global_max
from fenicsplas.errors import InputError
from fenicsplas.fatigue import histories
from fenicsplas.fatigue.curves import curve_of
from fenicsplas.fatigue.endurance import safety_factors
from fenicsplas.fatigue.models.loops import End, by_energy, loop_terms
from fenicsplas.fatigue.rainflow import counted_span, loops_of
from fenicsplas.fatigue.record import Record
from fenicsplas.fatigue.settings import Fatigue
from fenicsplas.loading.history import VIRGIN, LoadPath
from fenicsplas.loading.load import Load
from fenicsplas.methods.response import Response, Snapshot

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

# Each finer plane search is run at the points above this share of the largest damage.
_FINER_SEARCHES = {"medium": 0.005, "thorough": 0.25}
_FOR_THE_SHORTEST = {"medium": 0.1, "thorough": 0.7}  # the same, where no other life is wanted


def check_cyclic(load: LoadPath, once: bool = False) -> None:
    """Refuse a load that has no loop to count."""
    counted = load.factors[counted_span(load, once)[0] + 1 :]
    if not once and not (len(load.turning_points) and np.ptp(counted, axis=0).any()):
        raise InputError(
            "fatigue needs a load that reverses. Give amplitude and cycles, or a block with repeat."
        )


class PointPath(NamedTuple):
    """The stress state at one point, for the summary and for warnings about the life model.

    Attributes:
        stress_range: The stress range of its largest loop, up to a factor.
        normal: The normal of the critical plane, for a model that has one.
        non_proportionality: 0 on a straight path, and 1 on a circle.
        stress: The stress at the recorded steps, if they are kept.
    """

    stress_range: Floats
    normal: list[float] | None
    non_proportionality: float
    stress: Floats | None = None


class DamageSum(ABC):
    """A `Listener` that adds up damage.

    Attributes:
        steps: The steps that `take` must be given.
        curve: The model's life curve.
        shortest_only: Set it if only the largest damage will be read, which can be quicker.
    """

    steps: Ints
    shortest_only = False

    def __init__(self, response: Response, settings: Fatigue) -> None:
        check_cyclic(response.load, settings.once)
        self.response, self.settings = response, settings
        self.curve = curve_of(settings, *map(response.materials.constant, ("E", "nu")))

    @abstractmethod
    def take(self, snapshot: Snapshot) -> None:
        """Process the snapshot of one of `steps`. Rank-local."""

    @abstractmethod
    def total(self, comm: Comm) -> Floats:
        """Return the damage of one period, after the last step. Collective."""

    @abstractmethod
    def state(self, row: int) -> PointPath:
        """Return the stress state of a point. Rank-local."""

    def sharpened(self, comm: Comm, damage: Floats, reference: float) -> Floats:
        """Return `total`, made accurate at all points that come near `reference`. Collective.

        Only the sums of long histories refine anything. The others return `damage` as it is.
        """
        return damage

    def fields(self) -> dict[str, Floats]:
        """Return the fields that come with the life, by name. Rank-local."""
        return {}

    def _energy(self) -> Floats:
        name = "plastic_work" if self.settings.energy == "loop_area" else "dissipation"
        if self.settings.model != "dissipation":
            return np.zeros(len(self.response.materials))
        cycles = range(1, len(self.response.load.cycle_ends) + 1) if self.settings.once else [-1]
        return sum(self.response.over_period(cycle)[name] for cycle in cycles)  # type: ignore[return-value]


class _LoopByLoop(DamageSum):
    """The sum under one load factor, whose loops are the same at every point.

    Each loop is added when its second end arrives, so only the first ends of open loops are stored.
    """

    def __init__(self, response: Response, settings: Fatigue) -> None:
        super().__init__(response, settings)
        assert isinstance(response.load, Load)
        loops = loops_of(response.load, settings.once)
        starts, ends = np.sort([loops.first, loops.second], axis=0).tolist()
        self.steps = np.setdiff1d([starts, ends], VIRGIN).astype(int)
        self._closing = defaultdict[int, list[tuple[int, float, bool]]](list)
        marched = len(loops_of(response.load, settings.once, extra=False).cycles)
        for number, (start, end, cycles) in enumerate(zip(starts, ends, loops.cycles, strict=True)):
            self._closing[end].append((start, cycles, number < marched))
        self._uses, zero = Counter(starts), np.zeros((len(response.materials), 6))
        self._open = {VIRGIN: End(zero, zero)}
        self._damage, self._area = np.zeros((2, len(zero)))

    def take(self, snapshot: Snapshot) -> None:
        with self.response.timed("fatigue"):
            end = End(snapshot["fatigue_stress"], snapshot["fatigue_strain"])
            for start, cycles, marched in self._closing.get(snapshot.step, ()):
                self._uses[start] -= 1
                first = self._open[start] if self._uses[start] else self._open.pop(start)
                damage, area = loop_terms(first, end, self.response.materials, self.settings)
                self._damage += cycles * damage
                self._area += cycles * marched * area
            if self._uses[snapshot.step]:
                self._open[snapshot.step] = end

    def total(self, comm: Comm) -> Floats:
        if self.settings.model != "dissipation":
            return self._damage
        return by_energy(self._damage, self._area, self._energy(), self.settings)

    def state(self, row: int) -> PointPath:
        f = self.response.load.factors[self.steps, 0]
        return proportional_state(self.response.points.stress[row], f, self.settings)


def proportional_state(stress: Floats, f: Floats, settings: Fatigue) -> PointPath:
    """Return the `PointPath` of a point whose elastic stress is scaled by the load factors f."""
    principal, axes = np.linalg.eigh(tensors.to_matrix(stress))
    tensile = np.outer(principal, f).max(axis=1)
    normal = axes[:, np.argmax(tensile * np.abs(principal))].tolist()
    return PointPath(stress, normal if settings.has_planes else None, 0.0)


class _FromRecord(DamageSum):
    """The sum over a stored period, for when each point and plane has its own loops."""

    def __init__(self, response: Response, settings: Fatigue) -> None:
        super().__init__(response, settings)
        self._record = Record(response, settings.once)
        self.steps = self._record.steps  # type: ignore[assignment]

    def take(self, snapshot: Snapshot) -> None:
        with self.response.timed("fatigue"):
            self._record.take(snapshot)

    def total(self, comm: Comm) -> Floats:
        settings, damage, energy = self.settings, np.zeros(len(self.curve.elastic)), self._energy()
        for rows, period in self._record.batches() if settings.has_curve else ():
            if settings.has_planes:
                damage[rows] = histories.on_planes(period, settings, "quick")[0]
            else:
                damage[rows] = histories.along_main_axis(period, settings, energy[rows])
        self._searched = {care: np.zeros(len(damage), dtype=bool) for care in _FINER_SEARCHES}
        return self.sharpened(comm, damage, np.inf)

    def sharpened(self, comm: Comm, damage: Floats, reference: float) -> Floats:
        if not (self.settings.has_curve and self.settings.has_planes):
            return damage
        for care, share in (_FOR_THE_SHORTEST if self.shortest_only else _FINER_SEARCHES).items():
            near = damage > share * min(global_max(comm, damage), reference)
            for rows, period in self._record.batches(np.flatnonzero(near & ~self._searched[care])):
                found = histories.on_planes(period, self.settings, care)[0]
                damage[rows] = np.maximum(damage[rows], found)
            self._searched[care] |= near
        return damage

    def fields(self) -> dict[str, Floats]:
        wanted = {"safety_factor": lambda stress: safety_factors(stress, self.settings)}
        wanted = wanted if self.settings.criterion else {}
        if self.response.load.names:
            wanted["non_proportionality"] = histories.non_proportionality
        found = {name: np.empty(len(self.curve.elastic)) for name in wanted}
        for rows, period in self._record.batches() if wanted else ():
            for name, of_stress in wanted.items():
                found[name][rows] = of_stress(period.stress)
        return found

    def state(self, row: int) -> PointPath:
        period, settings = self._record.at(np.array([row])), self.settings
        planes = settings.has_curve and settings.has_planes
        return PointPath(
            histories.main_range(period.stress[0]),
            histories.on_planes(period, settings)[1][0].tolist() if planes else None,
            float(histories.non_proportionality(period.stress)[0]),
            period.stress[0],
        )


class _WithSafety(_LoopByLoop):
    """`_LoopByLoop` with a safety factor.

    Under one load factor, the criterion needs only the stresses at the least and the largest load.
    """

    def __init__(self, response: Response, settings: Fatigue) -> None:
        super().__init__(response, settings)
        f = response.load.factors[self.steps, 0]
        self._extremes = dict.fromkeys(self.steps[[f.argmin(), f.argmax()]].tolist(), np.empty(0))

    def take(self, snapshot: Snapshot) -> None:
        if self.settings.has_curve:
            super().take(snapshot)
        if snapshot.step in self._extremes:
            self._extremes[snapshot.step] = snapshot["fatigue_stress"]

    def fields(self) -> dict[str, Floats]:
        stress = np.stack(list(self._extremes.values()), axis=1)
        return {"safety_factor": safety_factors(stress, self.settings)}


def exact_sum(response: Response, settings: Fatigue) -> DamageSum:
    """Start a sum over every loop at every point."""
    if not isinstance(response.load, Load) or settings.counts_shear:
        return _FromRecord(response, settings)
    return (_WithSafety if settings.criterion else _LoopByLoop)(response, settings)
