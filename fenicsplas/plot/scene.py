"""Reduce a distributed mesh to what a picture of it shows: its surface, and the cells on a cut."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.parallel import bounding_box
from fenicsplas.meshing.cells import FACETS, CellView, unshared
from fenicsplas.results.fields import describe

if TYPE_CHECKING:
    from mpi4py.MPI import Comm


class Piece(NamedTuple):
    """Linear cells of one kind on their own nodes, with a value per cell or node for each field."""

    kind: str
    points: Floats
    cells: Ints
    fields: dict[str, Floats]
    at_nodes: bool = False


class Scene(NamedTuple):
    """What lies behind the plane on which coordinate `axis` equals that of `centre`.

    Attributes:
        surface: Facets, or the cells of a plane mesh.
        cut: The solid cells that the plane meets.
    """

    surface: list[Piece]
    cut: list[Piece]
    centre: Floats
    axis: int


def thinnest_axis(size: Floats) -> int:
    """Return the axis along which a box is thinnest; of nearly equal ones, the last."""
    return int(np.flatnonzero(size <= 1.05 * size.min())[-1])


def cut_open(
    comm: Comm, view: CellView, fields: Mapping[str, Floats], centre: list[float] | None
) -> Scene | None:
    """Cut across the part's thinnest axis through a point. Rank 0 gets the scene. Collective."""
    lower, upper = bounding_box(comm, view.points)
    size, through = upper - lower, (lower + upper) / 2 if centre is None else np.array(centre)
    axis = thinnest_axis(size)
    by_cell = {
        name: describe(name).averaged(view.to_cells, values) for name, values in fields.items()
    }
    surface, cut, first = [], [], 0

    def piece(kind: str, corners: Ints, owners: Ints) -> Piece:
        used, cells = np.unique(corners, return_inverse=True)
        values = {name: field[owners] for name, field in by_cell.items()}
        return Piece(kind, view.points[used], cells.reshape(corners.shape), values)

    facets: dict[int, list[tuple[Ints, Ints]]] = {}
    for kind, cells in view.blocks:
        owners, first = first + np.arange(len(cells)), first + len(cells)
        if kind in ("triangle", "quad"):
            surface.append(piece(kind, cells, owners))
        elif kind in FACETS:
            behind = view.points[cells, axis] <= through[axis]
            met = behind.any(axis=1) & ~behind.all(axis=1)
            cut.append(piece(kind, cells[met], owners[met]))
            kept = behind.any(axis=1) if centre is not None else np.ones(len(cells), dtype=bool)
            for facet in FACETS[kind]:
                facets.setdefault(len(facet), []).append((cells[kept][:, facet], owners[kept]))
    for count, parts in facets.items():
        corners, owners = map(np.concatenate, zip(*parts, strict=True))
        outer = unshared(corners)
        surface.append(piece("triangle" if count == 3 else "quad", corners[outer], owners[outer]))
    gathered = comm.gather((surface, cut if centre is not None else []))
    if gathered is None:
        return None
    surface, cut = ([p for rank in gathered for p in rank[i] if len(p.cells)] for i in range(2))
    return Scene(surface, cut, through, axis)
