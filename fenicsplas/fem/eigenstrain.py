"""Strain that causes no stress of its own: thermal expansion, or that of an initial stress."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Mask
from fenicsplas._core.checks import finite_array
from fenicsplas._core.parallel import raise_on_all_ranks
from fenicsplas.errors import InputError, error_context
from fenicsplas.fem import kinematics
from fenicsplas.fem.boundary_region import BoundaryRegion
from fenicsplas.fem.point_set import PointSet
from fenicsplas.fem.space import DisplacementSpace
from fenicsplas.fem.surface.points import SurfacePoints
from fenicsplas.loading.quantities import FieldFile
from fenicsplas.materials import plane_stress
from fenicsplas.materials.assignment import Materials


class EigenstrainValues(NamedTuple):
    """An eigenstrain at some points, at f = 1.

    Attributes:
        strain: Mandel vectors, with shape (points, 6).
        temperature: The rise that causes its thermal part, with shape (points,), if one is given.
    """

    strain: Floats
    temperature: Floats | None = None


type Eigenstrain = Callable[[PointSet], EigenstrainValues]
"""Evaluates an eigenstrain at some points. Collective."""

type _Field = Callable[[Floats], Floats]

_FROM_VOIGT = [0, 1, 2, 4, 5, 3]  # from xx, yy, zz, xy, yz, xz to our order, which ends yz, xz, xy


def materials_at(space: DisplacementSpace, points: PointSet) -> Materials:
    """Return the material of each point, which is that of its cell."""
    return space.materials.at(points.cells_and_rows()[0] * space.quadrature.per_cell)


def eigenstrain_of(regions: Sequence[BoundaryRegion]) -> Eigenstrain | None:
    """Add up the temperatures and initial stresses at some places, if any. Collective."""
    parts = []
    for region in regions:
        for key in ("temperature", "initial_stress"):
            if (given := getattr(region.boundary, key)) is not None:
                cells = region.cells(key)
                with raise_on_all_ranks(region.space.comm), error_context(key):
                    field = _field(given, key != "temperature", region.space.dim)
                parts.append(partial(_strain, region.space, key, field, cells))
    return partial(_sum_of, parts) if parts else None


def _sum_of(terms: Sequence[Eigenstrain], points: PointSet) -> EigenstrainValues:
    values = [term(points) for term in terms]
    rises = [value.temperature for value in values if value.temperature is not None]
    return EigenstrainValues(
        strain=np.sum([value.strain for value in values], axis=0),
        temperature=np.sum(rises, axis=0) if rises else None,
    )


def _field(given: Any, tensor: bool, dim: int) -> _Field:
    if isinstance(given, FieldFile):
        from fenicsplas.io.imported.interpolation import MeshField

        return MeshField.read(given, tensor, dim).at

    def at(x: Floats) -> Floats:
        values = finite_array("each value", given(x.T) if callable(given) else given)
        rows = (
            np.moveaxis(values, -1, 0) if callable(given) and values.ndim > tensor else values[None]
        )
        shapes = ((6,), (9,), (3, 3)) if tensor else ((), (1,))
        if len(rows) not in (1, len(x)) or rows.shape[1:] not in shapes:
            raise InputError(f"the function gave the shape {values.shape} for {len(x)} positions.")
        if rows.shape[1:] == (6,):
            return rows[:, _FROM_VOIGT] * tensors.SCALE
        return tensors.from_matrix(rows.reshape(-1, 3, 3)) if tensor else rows.reshape(-1, 1)

    return at


def _strain(
    space: DisplacementSpace, key: str, field: _Field, cells: Mask, points: PointSet
) -> EigenstrainValues:
    temperature = None
    rows, found = np.flatnonzero(cells[points.cells_and_rows()[0]]), np.zeros((points.size, 6))
    materials = materials_at(space, points).at(rows)
    with raise_on_all_ranks(space.comm), error_context(key):
        values = field(points.coordinates[rows])
        if key == "temperature":
            alpha = materials.constant("alpha").astype(float)
            if np.isnan(alpha).any():
                raise InputError("needs alpha, the thermal expansion, in the material.")
            found[rows] = alpha[:, None] * values * tensors.IDENTITY
            temperature = np.zeros(points.size)
            temperature[rows] = values[:, 0]
        else:
            found[rows] = -materials.strain(np.broadcast_to(values, (len(rows), 6)))
        _check_plane(space, found)
    return EigenstrainValues(found, temperature)


def _check_plane(space: DisplacementSpace, strain: Floats) -> None:
    if space.dim == 2 and strain[:, 3:5].any():
        raise InputError("the mesh is 2D, so the components xz and yz must be zero.")


def users_eigenstrain(space: DisplacementSpace, given: Any) -> Eigenstrain:
    """Take a number, a Function or a UFL expression. A scalar acts in all three directions."""
    if not isinstance(given, ufl.core.expr.Expr):
        given = fem.Constant(space.mesh, finite_array("eigenstrain", given))
    if given.ufl_shape not in ((), (space.dim, space.dim), (3, 3)):
        raise InputError(f"eigenstrain must be a scalar or a tensor, not {given.ufl_shape}.")

    def at(points: PointSet) -> EigenstrainValues:
        rule = space.quadrature
        inside = rule.values_of(given) if isinstance(given, fem.Function) else None
        on_points = isinstance(given, fem.Function) and given.ufl_element().is_quadrature
        if isinstance(points, SurfacePoints) and inside is not None and on_points:
            values = rule.cell_means(inside)[points.cells_and_rows()[0]]
        elif isinstance(points, SurfacePoints):
            compiled = fem.Expression(given, points.points, comm=space.comm)
            by_cell = compiled.eval(space.mesh, points.cells.astype(np.int32))
            values = by_cell[np.arange(points.size) // points.per_group, points.cells_and_rows()[1]]
        else:
            values = rule.evaluate(given) if inside is None else inside
        with raise_on_all_ranks(space.comm):
            values = finite_array("eigenstrain", values).reshape(points.size, *given.ufl_shape)
            if values.ndim == 1:
                return EigenstrainValues(np.outer(values, tensors.IDENTITY))
            lacking = (0, 3 - values.shape[1])
            found = tensors.from_matrix(np.pad(values, ((0, 0), lacking, lacking)))
            _check_plane(space, found)
        return EigenstrainValues(found)

    return at


def restrained_stress(
    space: DisplacementSpace, materials: Materials, eigenstrain: Floats
) -> Floats:
    """Return Hooke's stress of an eigenstrain, to subtract from that of the displacement."""
    stress = materials.stress(eigenstrain)
    if space.model != "plane_stress":
        return stress
    return plane_stress.released(
        stress, materials, plane_stress.directions(0 * stress[:, :3], True)
    )


def equivalent_forces(space: DisplacementSpace, eigenstrain: Eigenstrain) -> Floats:
    """Return the nodal forces equivalent to an eigenstrain, at the owned dofs. Collective."""
    rule = space.quadrature
    stress = restrained_stress(space, space.materials, eigenstrain(rule).strain)
    return kinematics.forces(space, kinematics.tabulate(space, rule), np.arange(rule.size), stress)
