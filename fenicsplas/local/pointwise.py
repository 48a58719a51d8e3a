"""The local rules as a `Response`: the paper's scalars, rebuilt into tensors."""

from collections.abc import Iterator

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.errors import SolveError
from fenicsplas.loading.branches import segments_of
from fenicsplas.loading.load import Load
from fenicsplas.local.correct import correct
from fenicsplas.local.scalar import AT_A_STEP, in_stages
from fenicsplas.materials.assignment import Materials
from fenicsplas.materials.material import law_of
from fenicsplas.results.response import STATE, TOTALS, Response, Snapshot

_STEPS_AT_ONCE = 8


class PointwiseResponse(Response):
    """Neuber's or Glinka's rule at every point. Rank-local.

    The table serves however few points a rank has, so results do not depend on the partition.
    """

    def __init__(
        self, elastic_stress: Floats, materials: Materials, load: Load, rule: str, memory: bool
    ) -> None:
        super().__init__(elastic_stress, materials, load)
        self.rule, self.memory = rule, memory
        self._period: dict[tuple[int, int], dict[str, Floats]] = {}

    def snapshots(
        self, steps: Ints, cycle: int | None = None, probed: Ints | None = None
    ) -> Iterator[Snapshot]:
        """Yield some steps, given sorted and without repeats, holding few of them at a time."""
        batches = [steps[i : i + _STEPS_AT_ONCE] for i in range(0, len(steps), _STEPS_AT_ONCE)]
        if len(batches) > 2:
            found = self._in_one_pass(steps)
        else:
            found = (self._scalars(AT_A_STEP, batch, cycle=1) for batch in batches)
        for batch in batches:
            with self.timed("correction"):
                scalars = next(found)
            for row, step in enumerate(batch):
                yield _Scaled(self, int(step), {name: rows[row] for name, rows in scalars.items()})

    def _in_one_pass(self, steps: Ints) -> Iterator[dict[str, Floats]]:
        """Go point by point, since a table for each batch would start the history again."""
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
        finer = np.union1d(positions, self.load.select("peaks"))
        load, steps = Load(self.load.at(finer)), np.searchsorted(finer, positions)
        materials, count = self.materials.at(points), len(positions)
        few = PointwiseResponse(
            self.elastic_stress[points], materials, load, self.rule, self.memory
        )
        scalars = few._scalars(AT_A_STEP, steps, cycle=1, table=False)
        flat = {name: values.ravel() for name, values in scalars.items()}
        every = np.tile(np.arange(len(points)), count)
        repeated = PointwiseResponse(few.elastic_stress[every], materials.at(every), load, "", True)
        f = load.values[steps].repeat(len(points))
        fields = {name: _rebuild(name, repeated, flat, f) for name in STATE}
        return {n: v.reshape(count, len(points), *v.shape[1:]) for n, v in fields.items()}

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


class _Scaled(Snapshot):
    def __init__(self, response: Response, step: int, scalars: dict[str, Floats]) -> None:
        self.step, self.position, self.load_factor = step, step, float(response.load.values[step])
        self._response, self._scalars = response, scalars

    def __getitem__(self, name: str) -> Floats:
        return _rebuild(name, self._response, self._scalars, self.load_factor)


def _rebuild(name: str, points: Response, scalars: dict[str, Floats], f: Floats | float) -> Floats:
    """Make a field: deviators are the elastic ones times a scalar, and pressure stays elastic."""
    if name == "p":
        return scalars["p"]
    if name == "von_mises":
        return np.abs(scalars["s"]) * points.elastic_von_mises
    two_mu = 2 * points.materials.constant("mu")
    if name == "stress":
        ratio, spherical = scalars["s"], f
    elif name == "strain":
        ratio = (scalars["s"] + scalars["e_p"]) / two_mu
        spherical = f / (3 * points.materials.constant("bulk_modulus"))
    else:
        ratio = scalars[{"plastic_strain": "e_p", "back_stress": "x"}[name]] / two_mu
        spherical = 0.0
    scaled = ratio[:, None] * points.elastic_stress
    return tensors.add_to_diagonal(
        scaled, (spherical - ratio) * tensors.mean(points.elastic_stress)
    )
