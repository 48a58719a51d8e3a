"""Interpolate a field from another solver's mesh at positions in our own."""

import itertools
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.errors import InputError, error_context
from fenicsplas.io.imported.content import Content
from fenicsplas.io.imported.stresses import read_stresses, read_temperature
from fenicsplas.loading.quantities import FieldFile

_DIMENSION = {"triangle": 2, "quad": 2, "tetra": 3, "hexahedron": 3, "wedge": 3, "pyramid": 3}
# How far from a cell's centre a position may lie, as a multiple of the cell's furthest node.
# The margin allows for two meshes of one curved face, which differ.
_OUTSIDE = 1.35
_AT_ONCE = 200_000  # the size of a batch, in positions times candidate cells


class _Cells(NamedTuple):
    """A block of cells. `to_local` maps each cell, about its centre, into the unit ball."""

    x: Floats
    values: Floats
    centres: Floats
    to_local: Floats
    degree: int


class MeshField:
    """A temperature or a stress, from a file with a mesh. Rank-local.

    Within each cell, the field is a least-squares polynomial through the values at its nodes.
    """

    def __init__(self, path: Path, content: Content, center: str, values: Floats, dim: int) -> None:
        self._path, self._dim = path, dim
        with error_context(path):
            self._blocks = _blocks(content, center, values, dim)

    @classmethod
    def read(cls, source: FieldFile, tensor: bool, dim: int) -> "MeshField":
        """Read a stress if `tensor` is set, and a temperature otherwise."""
        if source.file is None:
            raise InputError("a field needs file.")
        if not tensor:
            return cls(source.file, *read_temperature(source.file, source.field, source.step), dim)
        found = read_stresses(source.file, **source.model_dump(exclude={"file"}))
        if not found.is_tensor:
            raise InputError(
                f"{source.file}: holds von Mises values, and an initial stress needs a tensor."
            )
        return cls(source.file, found.content, found.center, found.mandel, dim)

    def __call__(self, x: Floats) -> Floats:
        """Return a scalar at positions of shape (3, n), as a user's function does."""
        return self.at(x.T)[:, 0]

    def __repr__(self) -> str:
        return f"the field of {self._path.name}"

    def at(self, positions: Floats) -> Floats:
        """Return the values, with a row for each position."""
        x = positions[:, : self._dim]
        found, least = np.zeros((len(x), self._blocks[0].values.shape[2])), np.full(len(x), np.inf)
        for cells, candidates in itertools.product(self._blocks, (8, 200)):
            rows = np.flatnonzero(least > 1)
            for some in np.array_split(rows, len(rows) * candidates // _AT_ONCE + 1):
                away, cell = _nearest(cells, x[some], candidates)
                better = away < least[some]
                some, cell = some[better], cell[better]
                found[some], least[some] = _fitted(cells, cell, x[some]), away[better]
                if candidates > 8 and len(self._blocks) == 1 and (away > _OUTSIDE).any():
                    break
        if (least > _OUTSIDE).any():
            nodes = np.vstack([cells.x.reshape(-1, self._dim) for cells in self._blocks])
            raise InputError(
                f"{self._path}: its field does not cover the mesh, such as at "
                f"{x[least.argmax()].round(6).tolist()}. It spans {nodes.min(axis=0).tolist()} to "
                f"{nodes.max(axis=0).tolist()}. Are both in one unit and one place?"
            )
        return found


def _blocks(content: Content, center: str, values: Floats, dim: int) -> list[_Cells]:
    blocks, first = [], 0
    for kind, nodes in content.blocks:
        linear, first = re.sub(r"\d", "", kind), first + len(nodes)
        if _DIMENSION.get(linear) == dim:
            x = content.points[nodes, :dim]
            own = values[nodes] if center == "Node" else values[first - len(nodes) : first, None]
            offsets = x - x.mean(axis=1, keepdims=True)
            spread, axes = np.linalg.eigh(offsets.swapaxes(1, 2) @ offsets)
            whiten = axes / np.sqrt(np.maximum(spread, 1e-12 * spread[:, -1:]))[:, None]
            reach = np.linalg.norm(offsets @ whiten, axis=2).max(axis=1)
            degree = 0 if center == "Cell" else 1 + (linear != kind)
            blocks.append(_Cells(x, own, x.mean(axis=1), whiten / reach[:, None, None], degree))
    if not blocks:
        raise InputError(f"holds no cells of dimension {dim}, which a field needs.")
    return blocks


def _nearest(cells: _Cells, x: Floats, count: int) -> tuple[Floats, Ints]:
    """Return each position's distance from its nearest cell, and that cell.

    Distances are in local coordinates, where a cell's furthest node is at 1. Only the `count` cells
    with the nearest centres are tried.
    """
    from scipy.spatial import KDTree

    near = KDTree(cells.centres).query(x, np.arange(min(count, len(cells.x))) + 1)[1]
    local = np.einsum("pki,pkij->pkj", x[:, None] - cells.centres[near], cells.to_local[near])
    away = np.linalg.norm(local, axis=2)
    return away.min(axis=1), near[np.arange(len(x)), away.argmin(axis=1)]


def _fitted(cells: _Cells, cell: Ints, x: Floats) -> Floats:
    """Evaluate at each position the polynomial that is fitted to the nodes of its cell."""
    if cells.degree == 0 or not len(cell):
        return cells.values[cell, 0]
    used, of_point = np.unique(cell, return_inverse=True)

    def monomials(positions: Floats, rows: Ints) -> Floats:
        local = (positions - cells.centres[rows, None]) @ cells.to_local[rows]
        local = np.concatenate([np.ones((*local.shape[:2], 1)), local], axis=2)
        terms = itertools.combinations_with_replacement(range(local.shape[2]), cells.degree)
        return local[..., np.array(list(terms))].prod(axis=3)

    coefficients = np.linalg.pinv(monomials(cells.x[used], used)) @ cells.values[used]
    return (monomials(x[:, None], cell) @ coefficients[of_point])[:, 0]
