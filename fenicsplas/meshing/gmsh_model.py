"""A scratch Gmsh model: open it, mesh it, and take its arrays."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from fenicsplas._core.aliases import Ints
from fenicsplas._core.optional import require
from fenicsplas.errors import FenicsplasError, InputError
from fenicsplas.meshing.arrays import Block, MeshArrays, row_finder
from fenicsplas.meshing.assembly import assemble
from fenicsplas.meshing.limits import check_size

type Gmsh = Any
"""The gmsh module, which is optional and has no types."""

_KINDS = {
    15: "vertex",
    1: "line",
    8: "line3",
    2: "triangle",
    9: "triangle6",
    3: "quad",
    16: "quad8",
    10: "quad9",
    4: "tetra",
    11: "tetra10",
    5: "hexahedron",
    17: "hexahedron20",
    12: "hexahedron27",
}
_HEXAHEDRON = [*range(8), 8, 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15, 22, 23, 21, 24, 20, 25, 26]
_TO_VTK = {
    "tetra10": [*range(8), 9, 8],
    "hexahedron20": _HEXAHEDRON[:20],
    "hexahedron27": _HEXAHEDRON,
}
_OPTIONS = {
    "General.Terminal": 0,
    "General.AbortOnError": 2,  # raise, where the default for a script's error is to go on
    "General.NumThreads": 1,  # more would make the mesh differ from run to run
    "Mesh.Algorithm3D": 10,  # HXT
    "Mesh.ElementOrder": 1,
    "Mesh.RecombineAll": 0,
    "Mesh.SaveAll": 0,
    "Mesh.ScalingFactor": 1,
    "Mesh.MeshSizeExtendFromBoundary": 1,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeFromCurvature": 0,
    "Mesh.MeshSizeMax": 1e22,
    "Mesh.MeshSizeMin": 0,
    "Mesh.SecondOrderIncomplete": 0,
    "Mesh.SecondOrderLinear": 0,
}


@contextmanager
def gmsh_model() -> Iterator[Gmsh]:
    """Give gmsh with an empty model, and leave any model of the user's own as it was."""
    gmsh = require("gmsh")
    ours = not gmsh.isInitialized()
    if ours:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    earlier_model = gmsh.model.getCurrent()
    earlier_options = {name: gmsh.option.getNumber(name) for name in _OPTIONS}
    set_options(gmsh, _OPTIONS)
    gmsh.model.add("fenicsplas")
    try:
        yield gmsh
    except Exception as error:
        if isinstance(error, FenicsplasError) or type(error) is not Exception:
            raise
        raise InputError(f"Gmsh failed: {error}") from error  # gmsh raises plain Exception
    finally:
        if ours:
            gmsh.finalize()
        else:
            gmsh.model.remove()
            gmsh.model.setCurrent(earlier_model)
            set_options(gmsh, earlier_options)


def set_options(gmsh: Gmsh, options: dict[str, Any]) -> None:
    """Set numeric options of gmsh."""
    for name, value in options.items():
        gmsh.option.setNumber(name, value)


def generate(gmsh: Gmsh, order: int) -> MeshArrays:
    """Mesh the model with straight (order 1) or curved (order 2) cells."""
    dim = gmsh.model.getDimension()
    if dim < 2:
        raise InputError("holds no surface or volume to mesh.")
    if not len(gmsh.model.mesh.getElementTypes(dim)):  # a script may have meshed itself
        _fill(gmsh, dim, order)
    gmsh.model.mesh.setOrder(order)
    if order == 2:
        _untangle(gmsh, dim)
    arrays = extract(gmsh)
    return replace(arrays, points=gmsh.option.getNumber("Mesh.ScalingFactor") * arrays.points)


def _fill(gmsh: Gmsh, dim: int, order: int) -> None:
    extent = _extent(gmsh, dim)
    largest = gmsh.option.getNumber("Mesh.MeshSizeMax") * gmsh.option.getNumber(
        "Mesh.MeshSizeFactor"
    )
    check_size(extent, largest, dim, order)
    if gmsh.option.getNumber("Mesh.MeshSizeExtendFromBoundary"):
        # The sizes inside then follow those along the curves, which are cheap to mesh.
        gmsh.model.mesh.generate(1)
        lines = np.concatenate([np.empty(0, np.uint64), *gmsh.model.mesh.getElements(1)[1]])
        if len(lines):
            check_size(
                extent, gmsh.model.mesh.getElementQualities(lines, "maxEdge").max(), dim, order
            )
    gmsh.model.mesh.generate(dim)
    if not len(gmsh.model.mesh.getElementTypes(dim)):
        raise InputError("Gmsh could not mesh it. Is it closed, and the mesh size small enough?")


def _extent(gmsh: Gmsh, dim: int) -> float:
    """Return the volume or area, or a low guess of it where Gmsh's own kernel holds the shape."""
    solids = gmsh.model.occ.getEntities(dim)
    if solids:
        return float(sum(gmsh.model.occ.getMass(*solid) for solid in solids))
    lower, upper = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    return float(0.1 * np.prod(np.sort(upper - lower)[-dim:]))


def _untangle(gmsh: Gmsh, dim: int) -> None:
    """Move the edge nodes of cells that curving has nearly turned inside out."""
    cells = np.concatenate(gmsh.model.mesh.getElements(dim)[1])
    if gmsh.model.mesh.getElementQualities(cells, "minSJ").min() < 0.05:
        gmsh.model.mesh.optimize("HighOrder")


def extract(gmsh: Gmsh, foreign: bool = False) -> MeshArrays:
    """Return the model's mesh, with its physical groups by name, or by number if unnamed.

    Of a mesh made here, the cells outside all physical groups are left out, as Gmsh saves it.
    """
    tags, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    row_of = row_finder(tags.astype(np.int64), "node")
    blocks = []
    top = max((dim for dim in range(4) if len(gmsh.model.mesh.getElementTypes(dim))), default=0)
    all_cells = not gmsh.model.getPhysicalGroups(top) or gmsh.option.getNumber("Mesh.SaveAll")
    for dim, entity in gmsh.model.getEntities():
        names = [
            gmsh.model.getPhysicalName(dim, abs(group)) or str(abs(group))
            for group in gmsh.model.getPhysicalGroupsForEntity(dim, entity)
        ]
        if not names and (dim < top or not (foreign or all_cells)):
            continue
        for code, cells, nodes in zip(*gmsh.model.mesh.getElements(dim, entity), strict=True):
            kind = _KINDS.get(code) or gmsh.model.mesh.getElementProperties(code)[0]
            rows = row_of(nodes.astype(np.int64)).reshape(len(cells), -1)
            groups: dict[str, Ints] = dict.fromkeys(names, np.arange(len(cells)))
            blocks.append(Block(kind, rows[:, _TO_VTK.get(kind, slice(None))], groups, cells))
    return assemble(coordinates.reshape(-1, 3), blocks, foreign=foreign)
