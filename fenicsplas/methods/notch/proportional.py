"""The local rules as a `Response`."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.errors import SolveError
from fenicsplas.loading.load import Load
from fenicsplas.materials.assignment import Materials
from fenicsplas.materials.material import law_of
from fenicsplas.methods.notch.branches import segments_of
from fenicsplas.methods.notch.correct import correct
from fenicsplas.methods.notch.rebuild import Rebuilder
from fenicsplas.methods.notch.scalar import AT_A_STEP, in_stages
from fenicsplas.methods.response import PROBED, TOTALS, ElasticPoints, Response, Snapshot

_STEPS_AT_ONCE = 8


class PointwiseResponse(Response):
    """Neuber's or Glinka's rule at every point. Rank-local.

    The lookup table is used even for few points, so results do not depend on the partition.
    """

    load: Load

    def __init__(
        self, points: ElasticPoints, load: Load, rule: str, memory: bool, for_fatigue: bool = False
    ) -> None:
        super().__init__(points, load)
        self.rule, self.memory = rule, memory
        self.rebuilder = Rebuilder(points, for_fatigue)
        self._period: dict[tuple[int, int], dict[str, Floats]] = {}
        if for_fatigue:  # an incompressible material has 3 mu = E
            members = tuple(replace(one, nu=0.5 - 1e-15) for one in self.materials.members)
            self.materials = Materials(members, self.materials.index)

    def under(self, load: Load) -> "PointwiseResponse":
        """Return the same method on the same points, under a multiple of its load."""
        return type(self)(self.points, load, self.rule, self.memory)

    @cached_property
    def _textbook(self) -> Self:
        """The same points under the rule that gives `fatigue_stress` and `fatigue_strain`."""
        return type(self)(self.points, self.load, self.rule, self.memory, for_fatigue=True)

    def snapshots(
        self, steps: Ints, cycle: int | None = None, probed: Ints | None = None
    ) -> Iterator[Snapshot]:
        """Yield some steps, given sorted and without repeats, holding few of them at a time."""
        rules = _Steps(self, steps), _Steps(self._textbook, steps)
        for row, step in enumerate(steps.tolist()):
            yield _Scaled(self, rules, row, step)

    def batches(self, steps: Ints) -> Iterator[dict[str, Floats]]:
        """Yield the scalars of some steps, a few at a time."""
        batches = [steps[i : i + _STEPS_AT_ONCE] for i in range(0, len(steps), _STEPS_AT_ONCE)]
        if len(batches) > 2:
            return self._in_one_pass(steps)
        return (self._scalars(AT_A_STEP, batch, cycle=1) for batch in batches)

    def _in_one_pass(self, steps: Ints) -> Iterator[dict[str, Floats]]:
        """Integrate each point once, since a table for each batch would restart the history."""
        load, stress, rule = self.load, self.elastic_von_mises, self.rule
        segments = segments_of(load, steps, load.period(1), self.memory)
        yielding = load.peak * stress > self.materials.constant("sigma_y")
        groups = [
            np.flatnonzero(yielding & (self.materials.index == number))
            for number in range(len(self.materials.members))
        ]
        passes = [
            in_stages(stress[points], law_of(material), segments, rule == "glinka", _STEPS_AT_ONCE)
            for material, points in zip(self.materials.members, groups, strict=True)
        ]

        def batch(first: int, stages: tuple[Floats, ...]) -> dict[str, Floats]:
            f = load.values[steps[first : first + _STEPS_AT_ONCE], None]
            out = np.zeros((len(AT_A_STEP), len(f), len(stress)))
            out[0] = f
            for points, values in zip(groups, stages, strict=True):
                if not np.isfinite(values).all():
                    raise SolveError(f"the {rule} rule found no solution.")
                out[..., points] = values
            return dict(zip(AT_A_STEP, out, strict=True))

        return map(batch, range(0, len(steps), _STEPS_AT_ONCE), zip(*passes, strict=True))

    def over_period(self, cycle: int | None) -> dict[str, Floats]:
        """Return each of `TOTALS` over a cycle, counted as in `Load.period`."""
        period = self.load.period(cycle)
        if period not in self._period:
            with self.timed("correction"):
                self._period = {period: self._scalars(TOTALS, np.empty(0, int), cycle)}
        return self._period[period]

    def history(self, points: Ints, positions: Floats) -> dict[str, Floats]:
        """Return each of `STATE` for a few points, with a first axis of positions."""
        own = self._history(points, positions, PROBED, for_fatigue=False)
        textbook = self._history(points, positions, ("stress", "strain"), for_fatigue=True)
        return own | {f"fatigue_{name}": values for name, values in textbook.items()}

    def _history(
        self, points: Ints, positions: Floats, names: tuple[str, ...], for_fatigue: bool
    ) -> dict[str, Floats]:
        finer = np.union1d(positions, self.load.select("peaks"))
        load, steps = Load(self.load.at(finer)), np.searchsorted(finer, positions)
        few = PointwiseResponse(self.points.at(points), load, self.rule, self.memory, for_fatigue)
        scalars = few._scalars(AT_A_STEP, steps, cycle=1, table=False)
        # One copy of each point for each position, so that all are rebuilt at once.
        flat = {name: values.T.ravel() for name, values in scalars.items()}
        flat["f"] = np.tile(load.values[steps], len(points))
        copies = Rebuilder(self.points.at(points.repeat(len(steps))), for_fatigue)
        fields = {name: copies.field(name, flat) for name in names}
        return {
            name: values.reshape(len(points), len(steps), *values.shape[1:]).swapaxes(0, 1)
            for name, values in fields.items()
        }

    def _scalars(
        self, names: tuple[str, ...], steps: Ints, cycle: int | None, table: bool = True
    ) -> dict[str, Floats]:
        out: dict[str, Floats] = {}
        for material, points in self.materials.groups():
            stress = self.elastic_von_mises[points]
            state = correct(
                stress, material, self.load, steps, self.rule, self.memory, cycle=cycle, table=table
            )
            for name in names:
                values = getattr(state, name)
                whole = out.setdefault(name, np.empty((*values.shape[:-1], len(self.materials))))
                whole[..., points] = values
        return out


class _Steps:
    """The scalars of some steps, computed when first read. Reading them in order is cheapest."""

    def __init__(self, response: PointwiseResponse, steps: Ints) -> None:
        self._response, self._steps, self._reached = response, steps, -1
        self._batch: dict[str, Floats] = {}

    @cached_property
    def _batches(self) -> Iterator[dict[str, Floats]]:
        return self._response.batches(self._steps)

    def reader(self, row: int) -> Callable[[str], Floats]:
        """Return the function that makes the fields of one of the steps."""
        while self._reached < row // _STEPS_AT_ONCE:
            self._batch, self._reached = next(self._batches), self._reached + 1
        if self._reached > row // _STEPS_AT_ONCE:
            return _Steps(self._response, self._steps[row : row + 1]).reader(0)
        scalars = {name: rows[row % _STEPS_AT_ONCE] for name, rows in self._batch.items()}
        f = self._response.load.values[self._steps[row]]
        scalars["f"] = np.broadcast_to(f, scalars["s"].shape)
        return partial(self._response.rebuilder.field, scalars=scalars)


class _Scaled(Snapshot):
    """A snapshot whose tensors are the elastic ones, scaled by the scalars of the rule."""

    def __init__(
        self, response: Response, rules: tuple[_Steps, _Steps], row: int, step: int
    ) -> None:
        self.step, self.position, self.factors = step, step, response.load.factors[step]
        self._response, self._rules, self._row = response, rules, row
        self._readers: dict[bool, Callable[[str], Floats]] = {}

    def __getitem__(self, name: str) -> Floats:
        for_fatigue = name.startswith("fatigue_")
        if for_fatigue not in self._readers:
            with self._response.timed("correction"):
                self._readers[for_fatigue] = self._rules[for_fatigue].reader(self._row)
        return self._readers[for_fatigue](name.removeprefix("fatigue_"))
