"""From the scalars of a local rule back to tensors.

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


class Rebuilder:
    """Builds the fields of some points, as Mandel vectors, from the scalars of a local rule.

    Args:
        points: Their elastic state.
        for_fatigue: Whether the scalars are those of the textbook's rule, for a life.
    """

    def __init__(self, points: ElasticPoints, for_fatigue: bool) -> None:
        self._points, self._surface, self._for_fatigue = points, points.surface_rows, for_fatigue
        materials = points.materials
        self._two_mu = (
            2 / 3 * materials.constant("E") if for_fatigue else 2 * materials.constant("mu")
        )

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
            size[surface] = tensors.von_mises(self._on_surface(scalars))
            return size
        pressure = self._shared_pressure if self._for_fatigue else tensors.mean(points.stress)
        stress = scalars["s"][:, None] * points.stress
        tensors.add_to_diagonal(stress, (scalars["f"] - scalars["s"]) * pressure)
        stress[surface] = self._on_surface(scalars)
        if name == "stress":
            return stress
        strain = points.materials.strain(stress)
        strain += self.field("plastic_strain", scalars)
        return strain

    @cached_property
    def _deviator(self) -> Floats:
        return tensors.deviator(self._points.stress)

    def terms(self, rows: Ints) -> Floats:
        """Return the fatigue stress and strain per unit of s, f - s and e_p: (rows, 3, 12)."""
        points, first = self._points, self._surface.start
        kept = np.outer(self._shared_pressure[rows], tensors.IDENTITY)
        kept[rows >= first] = self._kept_on_surface[rows[rows >= first] - first]
        found, materials = np.zeros((len(rows), 3, 12)), points.materials.at(rows)
        for term, stress in enumerate((points.stress[rows], kept)):
            found[:, term, :6], found[:, term, 6:] = stress, materials.strain(stress)
        found[:, 2, 6:] = tensors.deviator(points.stress[rows]) / self._two_mu[rows, None]
        return found

    def _on_surface(self, scalars: Scalars) -> Floats:
        s, f = (scalars[name][self._surface, None] for name in "sf")
        return s * self._points.stress[self._surface] + (f - s) * self._kept_on_surface

    @cached_property
    def _shared_pressure(self) -> Floats:
        return _shared_pressure(self._points.stress)

    @cached_property
    def _kept_on_surface(self) -> Floats:
        """The part of the stress that stays elastic at surface points: the applied traction.

        Its normal component is kept as a pressure, which does not change the deviator.
        """
        points = self._points
        stress = points.stress[self._surface]
        directions = plane_stress.directions(points.normals, points.plane_stress)
        kept = plane_stress.part_along(stress, directions)
        if not points.plane_stress:
            along = tensors.IDENTITY - tensors.symmetric_product(points.normals, points.normals)
            kept += 3 * tensors.mean(kept)[:, None] * along
        held = ~points.normals.any(axis=1)
        kept[held] = np.outer(_shared_pressure(stress[held]), tensors.IDENTITY)
        return kept


def _shared_pressure(stress: Floats) -> Floats:
    """Return the principal stress nearest to zero if all three have one sign, and else zero."""
    return np.clip(0, *tensors.extreme_principals(stress))
