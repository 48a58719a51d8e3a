"""The local rules as a `Response`: the paper's scalars, rebuilt into tensors."""

from collections.abc import Iterator

import numpy as np

from fenicsplas.checks import Floats, Ints
from fenicsplas.local import tensors
from fenicsplas.local.correct import correct
from fenicsplas.local.load import Load
from fenicsplas.local.materials import Materials
from fenicsplas.local.response import PERIOD_FIELDS, STEP_FIELDS, Response, Snapshot
from fenicsplas.local.scalar import AT_A_STEP

_STEPS_AT_ONCE = 8


class PointwiseResponse(Response):
    """Neuber's or Glinka's rule at every point. Rank-local.

    It always goes through the table, so a point's result does not depend on the partition.
    """

    def __init__(
        self, elastic_stress: Floats, materials: Materials, load: Load, rule: str, memory: bool
    ) -> None:
        super().__init__(elastic_stress, materials, load)
        self.rule, self.memory = rule, memory

    def snapshots(self, steps: Ints) -> Iterator[Snapshot]:
        """Yield some steps, given sorted and without repeats, holding few of them at a time."""
        for start in range(0, len(steps), _STEPS_AT_ONCE):
            batch = steps[start : start + _STEPS_AT_ONCE]
            scalars = self._scalars(AT_A_STEP, batch, cycle=1)
            for row, step in enumerate(batch):
                yield _Scaled(self, int(step), {name: rows[row] for name, rows in scalars.items()})

    def over_period(self, cycle: int | None) -> dict[str, Floats]:
        """Return each of `PERIOD_FIELDS` over a cycle, counted as in `Load.period`."""
        return self._scalars(PERIOD_FIELDS, np.empty(0, dtype=int), cycle)

    def history(self, points: Ints, positions: Floats) -> dict[str, Floats]:
        """Return each of `STEP_FIELDS` for a few points, with a first axis of positions."""
        finer = np.union1d(positions, self.load.select("peaks"))
        load, steps = Load(self.load.at(finer)), np.searchsorted(finer, positions)
        materials, count = self.materials.at(points), len(positions)
        few = PointwiseResponse(self.elastic_stress[points], materials, load, self.rule, self.memory)
        scalars = few._scalars(AT_A_STEP, steps, cycle=1, table=False)
        flat = {name: values.ravel() for name, values in scalars.items()}
        every = np.tile(np.arange(len(points)), count)
        repeated = PointwiseResponse(few.elastic_stress[every], materials.at(every), load, "", True)
        f = load.values[steps].repeat(len(points))
        fields = {name: _rebuild(name, repeated, flat, f) for name in STEP_FIELDS}
        return {n: v.reshape(count, len(points), *v.shape[1:]) for n, v in fields.items()}

    def _scalars(self, names: tuple[str, ...], steps: Ints, cycle: int | None, table: bool = True) -> dict[str, Floats]:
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
        ratio = scalars["e"] / two_mu
        spherical = f / (3 * points.materials.constant("bulk_modulus"))
    else:
        ratio = scalars[{"plastic_strain": "e_p", "back_stress": "x"}[name]] / two_mu
        spherical = 0.0
    scaled = ratio[:, None] * points.elastic_stress
    return tensors.add_to_diagonal(scaled, (spherical - ratio) * tensors.mean(points.elastic_stress))
