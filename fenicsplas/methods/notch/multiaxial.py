"""The local rules on tensors, for channels that are not proportional.

The scalar rules say that stress = elastic stress - 2 beta mu (plastic strain). Here beta is fixed
at each point, from the scalar rule at the point's largest amplitude, or at its peak if that
amplitude does not yield. What is left is the true return mapping under the elastic stress, in a
material whose elastic moduli are beta times its own.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.errors import SolveError
from fenicsplas.loading.channels import extremes
from fenicsplas.loading.history import VIRGIN, LoadPath
from fenicsplas.loading.increments import LoadIncrements
from fenicsplas.loading.load import Load
from fenicsplas.materials.assignment import Materials
from fenicsplas.materials.return_map import PlasticIncrement
from fenicsplas.materials.state import Frozen, PlasticPoints, PlasticState
from fenicsplas.methods.envelope import amplitudes
from fenicsplas.methods.long_history import LongResponse
from fenicsplas.methods.marching import MarchingResponse, Reached
from fenicsplas.methods.material_points import MaterialPoints
from fenicsplas.methods.notch.correct import correct
from fenicsplas.methods.replay import replay
from fenicsplas.methods.response import ElasticPoints, Response

_LEVELS = 256  # beta is rounded to one of these, so that points share their constants
_SUBSTEPS = 12


def _may_flow(points: ElasticPoints, load: LoadPath) -> Ints:
    return np.flatnonzero(load.peak * points.von_mises > points.materials.constant("sigma_y"))


def _softened(points: ElasticPoints, load: LoadPath, rule: str) -> tuple[Materials, Floats]:
    """Return the materials with their moduli times beta, and each point's beta."""
    flowing, materials = _may_flow(points, load), points.materials
    few, levels = points.at(flowing), np.full(len(materials), _LEVELS // 2)
    amplitude = amplitudes(few.basis, extremes(load))
    yields = amplitude > few.materials.constant("elastic_limit")
    stress = np.where(yields, amplitude, load.peak * few.von_mises)
    for material, rows in few.materials.groups():
        state = correct(stress[rows], material, Load([1]), rule=rule, table=True)
        beta = np.where(state.e_p > 1e-6, (1 - state.s) / np.maximum(state.e_p, 1e-6), 0.5)
        levels[flowing[rows]] = np.clip(np.rint(_LEVELS * beta), 4, _LEVELS)
    kinds, index = np.unique(materials.index * (_LEVELS + 1) + levels, return_inverse=True)
    members = [materials.members[0]][: not len(kinds)]
    for number, level in zip(*np.divmod(kinds, _LEVELS + 1), strict=True):
        material = materials.members[number]
        members.append(replace(material, E=material.E * level / _LEVELS))
    return Materials(tuple(members), index.astype(np.int32)), levels / _LEVELS


class TensorResponse(MarchingResponse):
    """Neuber's or Glinka's rule under several channels. Rank-local."""

    def __init__(self, points: ElasticPoints, load: LoadPath, rule: str, keep: Ints) -> None:
        super().__init__(points, load, keep)
        self.rule, self._route = rule, LoadIncrements(load, _SUBSTEPS)
        self._rows = _may_flow(points, load)
        self._soft = replace(points, materials=_softened(points, load, rule)[0])
        self._state: PlasticState | None = None

    def under(self, load: LoadPath) -> "TensorResponse":
        """Return the same method on the same points, under a multiple of its load."""
        return TensorResponse(self.points, load, self.rule, np.empty(0, int))

    def _ends(self) -> Iterator[float]:
        for branch in range(len(self._route.corners) - 1):
            yield from self._route.increments(branch)

    def _rewind_for(self, step: int) -> bool:
        if self._state is not None and step >= self._start:
            return False
        self._state = PlasticState(self._soft.basis, self._soft.materials, self._soft.directions)
        self._coming = self._ends()
        self._start: float = VIRGIN
        self._end = next(self._coming)
        return True

    def _advance(self, step: int) -> Reached:
        state = self._state
        assert state is not None
        while self._end < step:
            state.commit(self._trial(state, self._end))
            self._start, self._end = self._end, next(self._coming)
        frozen = state.after(self._trial(state, step))
        return _Reached(step, self, frozen)

    def _trial(self, state: PlasticState, position: float) -> PlasticIncrement:
        flow = state.trial(
            self.load.factors_at(position), self._rows, np.zeros((len(self._rows), 6))
        )
        if np.isnan(flow.dp).any():
            raise SolveError(f"the {self.rule} rule fails at {self.load.worded(position)}.")
        return flow

    def history(self, points: Ints, positions: Floats) -> dict[str, Floats]:
        """Return each of `STATE` for a few points, with a first axis of positions."""
        increments = ((end, np.zeros((len(points), 6))) for end in self._ends())
        found = replay(self._soft.at(points), self._route, increments, positions)
        materials = self.materials.at(np.tile(points, len(positions)))
        elastic = materials.strain(found["stress"].reshape(-1, 6)).reshape(found["stress"].shape)
        return found | dict.fromkeys(
            ("strain", "fatigue_strain"), elastic + found["plastic_strain"]
        )


class LongTensorResponse(LongResponse):
    """Neuber's or Glinka's rule under several channels, with the shortcuts for long histories."""

    def __init__(self, points: ElasticPoints, load: LoadPath, rule: str, keep: Ints) -> None:
        super().__init__(points, load, _SUBSTEPS, keep)
        self.rule, (self._soft, beta) = rule, _softened(points, load, rule)
        self.passive, self.drive = (
            MaterialPoints(points, beta),
            self.track.factors.astype(np.float32),
        )

    def under(self, load: LoadPath) -> "LongTensorResponse":
        """Return the same method on the same points, under a multiple of its load."""
        return LongTensorResponse(self.points, load, self.rule, np.empty(0, int))

    def _freeze(self, step: int, node: float, yielded: PlasticPoints) -> Reached:
        beta = (self._soft.constant("E") / self.materials.constant("E"))[yielded.points, None]
        yielded = yielded._replace(relaxation=beta * yielded.relaxation)
        points = self.points
        return _Reached(step, self, Frozen(points.basis, self._soft, points.directions, yielded))


class _Reached(Reached):
    """A snapshot whose elastic strain comes from the true moduli, not those scaled by beta."""

    def __init__(self, step: int, response: Response, state: Frozen) -> None:
        no_strain = partial(np.zeros_like, response.points.stress)
        super().__init__(step, response.load.factors_at(step), state, no_strain)
        self.materials = response.materials

    def __getitem__(self, name: str) -> Floats:
        if name in ("strain", "fatigue_strain"):
            return self.materials.strain(self["stress"]) + self["plastic_strain"]
        return super().__getitem__(name)
