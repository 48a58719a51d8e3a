"""The response that another solver has computed: its stress and strain, with no correction."""

from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints, Singles
from fenicsplas.errors import InputError
from fenicsplas.fatigue.stress_paths import loop_area
from fenicsplas.loading.given_steps import GivenSteps
from fenicsplas.materials.assignment import Materials
from fenicsplas.methods.response import ElasticPoints, Response, Sampler, Snapshot


class GivenResponse(Response):
    """One period of stress and strain. It has no other fields, and none between its steps.

    Each point's stress of the largest von Mises norm stands for its elastic stress.

    Args:
        stress: Shape (points, steps, 6), in Mandel's notation.
        strain: The same shape, without any thermal part.
        materials: The material of each point.
    """

    name = "given"
    has_sampler = True

    def __init__(self, stress: Floats, strain: Floats, materials: Materials) -> None:
        count, steps, _ = stress.shape
        largest = stress[np.arange(count), tensors.von_mises(stress).argmax(axis=1)]
        super().__init__(ElasticPoints(largest, materials), GivenSteps(steps))
        self._stress = stress
        self._strain = strain

    def under(self, load: Any) -> Response:
        """Refuse, since only the solver that gave the steps can solve for another load."""
        raise InputError("given stresses and strains cannot be scaled to another load.")

    def snapshots(
        self, steps: Ints, cycle: int | None = None, probed: Ints | None = None
    ) -> Iterator[Snapshot]:
        """Yield some of the given steps."""
        for step in steps.tolist():
            fields = _name_fields(self._stress[:, step], self._strain[:, step])
            yield _GivenSnapshot(step, self.load.factors[step], fields)

    def over_period(self, cycle: int | None) -> dict[str, Floats]:
        """Return the area of the closed loop as either energy, and no plastic strain.

        Stress and total strain tell neither the stored energy nor the accumulated plastic strain.
        """
        area = loop_area(self._stress, self._strain)
        return {"delta_p": np.zeros(len(area)), "dissipation": area, "plastic_work": area}

    def history(self, points: Ints, pseudo_times: Floats) -> dict[str, Floats]:
        """Return the stress and the strain of a few points, at whole steps."""
        samples = self.sampler(pseudo_times)(points).swapaxes(0, 1).astype(np.float64)
        return _name_fields(samples[..., :6], samples[..., 6:])

    def sampler(self, pseudo_times: Floats | Ints, coarse: bool = False) -> Sampler:
        """Return a function that reads any points at some whole steps, in the given precision."""
        steps = np.asarray(pseudo_times, dtype=int)

        def sample(rows: Ints) -> Singles:
            chosen = np.ix_(rows, steps)
            samples = np.concatenate([self._stress[chosen], self._strain[chosen]], axis=2)
            return cast("Singles", samples)

        return sample


class _GivenSnapshot(Snapshot):
    def __init__(self, step: int, factors: Floats, fields: dict[str, Floats]) -> None:
        self.step = step
        self.pseudo_time = step
        self.factors = factors
        self._fields = fields

    def __getitem__(self, name: str) -> Floats:
        return self._fields[name]


def _name_fields(stress: Floats, strain: Floats) -> dict[str, Floats]:
    return {"stress": stress, "strain": strain, "fatigue_stress": stress, "fatigue_strain": strain}
