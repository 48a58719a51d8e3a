"""From the scalars of a notch rule back to tensors.

The paper scales the deviators, and keeps the pressure elastic. That is the `stress` of the
quadrature points. At a free surface it has a false normal stress, and its trace never shows
residual stress. So surface points, and every life, scale the whole stress by s instead, except
for a part that equilibrium keeps elastic:

    stress = s elastic + (f - s) kept

On the surface that part is the applied traction. Elsewhere it is the pressure that all three
principal stresses share, which is zero wherever a face is free.

With the whole stress scaled, the strain that goes with it is stress / E, not stress / 3 mu.
So a life uses the rule with E in place of 3 mu, which is the textbook's notch-strain method.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.materials import plane_stress
from fenicsplas.methods.response import ElasticPoints

type Scalars = Mapping[str, Floats]
"""The paper's s, e_p, x and p at each point, and the load factor f."""


def kept_stress(points: ElasticPoints, stress: Floats, for_fatigue: bool) -> Floats:
    """Return the part of an elastic stress at some points that plastic flow does not relieve."""
    kept = np.outer(_kept_pressure(stress, for_fatigue), tensors.IDENTITY)
    kept[points.surface_rows] = _kept_on_surface(points, stress[points.surface_rows])
    return kept


def _kept_pressure(stress: Floats, for_fatigue: bool) -> Floats:
    """Return the mean stress; for a life, the pressure that all principal stresses share."""
    if for_fatigue:
        return np.clip(0, *tensors.extreme_principals(stress))
    return tensors.mean(stress)


def _kept_on_surface(points: ElasticPoints, stress: Floats) -> Floats:
    """Return the applied traction, given the stress at the surface points.

    Its normal component is kept as a pressure, which does not change the deviator.
    """
    directions = plane_stress.directions(points.normals, points.plane_stress)
    kept = plane_stress.part_along(stress, directions)
    if not points.plane_stress:
        tangential = tensors.IDENTITY - tensors.symmetric_product(points.normals, points.normals)
        kept += 3 * tensors.mean(kept)[:, None] * tangential
    held = ~points.normals.any(axis=1)
    kept[held] = np.outer(_kept_pressure(stress[held], for_fatigue=True), tensors.IDENTITY)
    return kept


class Rebuilder:
    """Builds the fields of some points, as Mandel vectors, from the scalars of a notch rule.

    Args:
        points: Their elastic state.
        for_fatigue: Whether the scalars are those of the textbook's rule, for a life.
    """

    def __init__(self, points: ElasticPoints, for_fatigue: bool) -> None:
        self._points, self._surface, self._for_fatigue = points, points.surface_rows, for_fatigue
        if for_fatigue:
            self._two_mu = 2 / 3 * points.materials.constant("E")
        else:
            self._two_mu = 2 * points.materials.constant("mu")

    def field(self, name: str, scalars: Scalars) -> Floats:
        """Return one of `PROBED`."""
        points, surface = self._points, self._surface
        if name == "p":
            return scalars["p"]
        if name in ("plastic_strain", "back_stress"):
            ratio = scalars["e_p" if name == "plastic_strain" else "x"]
            return (ratio / self._two_mu)[:, None] * self._deviator
        if name == "von_mises":
            size = np.abs(scalars["s"]) * points.von_mises
            size[surface] = tensors.von_mises(self._surface_stress(scalars))
            return size
        stress = scalars["s"][:, None] * points.stress
        tensors.add_to_diagonal(stress, (scalars["f"] - scalars["s"]) * self._pressure)
        stress[surface] = self._surface_stress(scalars)
        if name == "stress":
            return stress
        strain = points.materials.strain(stress)
        strain += self.field("plastic_strain", scalars)
        return strain

    def terms(self, rows: Ints) -> Floats:
        """Return the stress and the strain per unit of s, f - s and e_p: (rows, 3, 12)."""
        points, first = self._points, self._surface.start
        kept = np.outer(self._pressure[rows], tensors.IDENTITY)
        kept[rows >= first] = self._traction[rows[rows >= first] - first]
        terms, materials = np.zeros((len(rows), 3, 12)), points.materials.at(rows)
        for term, stress in enumerate((points.stress[rows], kept)):
            terms[:, term, :6], terms[:, term, 6:] = stress, materials.strain(stress)
        terms[:, 2, 6:] = tensors.deviator(points.stress[rows]) / self._two_mu[rows, None]
        return terms

    def _surface_stress(self, scalars: Scalars) -> Floats:
        s, f = scalars["s"][self._surface, None], scalars["f"][self._surface, None]
        return s * self._points.stress[self._surface] + (f - s) * self._traction

    @cached_property
    def _deviator(self) -> Floats:
        return tensors.deviator(self._points.stress)

    @cached_property
    def _pressure(self) -> Floats:
        return _kept_pressure(self._points.stress, self._for_fatigue)

    @cached_property
    def _traction(self) -> Floats:
        return _kept_on_surface(self._points, self._points.stress[self._surface])
