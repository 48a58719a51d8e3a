"""The local rules as a `Response`: the paper's scalars, rebuilt into tensors."""

from collections.abc import Iterator

import numpy as np

from fenicsplas.checks import Floats, Ints
from fenicsplas.local import tensors
from fenicsplas.local.correct import correct
from fenicsplas.local.load import Load
from fenicsplas.local.materials import Materials
from fenicsplas.local.response import PERIOD_FIELDS, Response, Snapshot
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

    def _scalars(self, names: tuple[str, ...], steps: Ints, cycle: int | None) -> dict[str, Floats]:
        out: dict[str, Floats] = {}
        for material, points in self.materials.groups():
            stress = self.elastic_von_mises[points]
            state = correct(
                stress, material, self.load, steps, self.rule, self.memory, cycle=cycle, table=True
            )
            for name in names:
                values = getattr(state, name)
                whole = out.setdefault(name, np.empty((*values.shape[:-1], len(self.materials))))
                whole[..., points] = values
        return out


class _Scaled(Snapshot):
    """Deviators are the elastic ones times a scalar, and the pressure stays elastic."""

    def __init__(self, response: Response, step: int, scalars: dict[str, Floats]) -> None:
        self.step, self.load_factor = step, float(response.load.values[step])
        self._response, self._scalars = response, scalars

    def __getitem__(self, name: str) -> Floats:
        response, scalars = self._response, self._scalars
        if name == "p":
            return scalars["p"]
        if name == "von_mises":
            return np.abs(scalars["s"]) * response.elastic_von_mises
        two_mu = 2 * response.materials.constant("mu")
        mean = tensors.mean(response.elastic_stress)
        if name == "stress":
            ratio, spherical = scalars["s"], self.load_factor
        elif name == "strain":
            ratio = scalars["e"] / two_mu
            spherical = self.load_factor / (3 * response.materials.constant("bulk_modulus"))
        else:
            ratio = scalars[{"plastic_strain": "e_p", "back_stress": "x"}[name]] / two_mu
            spherical = 0.0
        scaled = ratio[:, None] * response.elastic_stress
        return tensors.add_to_diagonal(scaled, (spherical - ratio) * mean)
