"""A scratch Gmsh model: open it, mesh it, and take its arrays."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats, Ints, Mask
from fenicsplas._core.optional import require
from fenicsplas._core.worker import report
from fenicsplas.errors import FenicsplasError, InputError
from fenicsplas.mesh import curving
from fenicsplas.mesh.arrays import Block, MeshArrays, row_finder
from fenicsplas.mesh.assembly import assemble
from fenicsplas.mesh.generation.size_field import SizeMap, count_cells
from fenicsplas.mesh.limits import check_cells, check_size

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
    6: "wedge",
    18: "wedge15",
    13: "wedge15",  # its nodes inside the faces are left out
    7: "pyramid",
    19: "pyramid13",
    14: "pyramid13",
}
_HEXAHEDRON = [*range(8), 8, 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15, 22, 23, 21, 24, 20, 25, 26]
_TO_VTK = {
    "tetra10": [*range(8), 9, 8],
    "hexahedron20": _HEXAHEDRON[:20],
    "hexahedron27": _HEXAHEDRON,
    "wedge15": [*range(7), 9, 7, 12, 14, 13, 8, 10, 11],
    "pyramid13": [*range(6), 8, 10, 6, 7, 9, 11, 12],
}
_OPTIONS = {
    "General.Terminal": 0,
    "General.AbortOnError": 2,  # raise on a script's error; by default Gmsh goes on
    "General.NumThreads": 1,  # more would make the mesh differ from run to run
    "Mesh.Algorithm": 6,  # Frontal-Delaunay
    "Mesh.Algorithm3D": 10,  # HXT
    "Mesh.MeshSizeFromPoints": 1,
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
ATTEMPTS: list[tuple[float, dict[str, int]]] = [
    (1.0, {}),
    (1.0, {"Mesh.Algorithm3D": 1}),
    (0.9, {"Mesh.Algorithm": 5, "Mesh.Algorithm3D": 10}),
    (0.75, {"Mesh.Algorithm": 1, "Mesh.Algorithm3D": 1}),
]
"""A factor on the cell sizes, and other algorithms, to try in turn."""

_FLAT = 0.01  # a cell is flat if its inradius over circumradius is below this share of the median


class FaultyMeshError(FenicsplasError):
    """Gmsh failed on a shape that it could read, or gave cells that cannot be solved on."""


class MesherSettings(NamedTuple):
    """One meshing attempt: its row of `ATTEMPTS`, and any size map that replaces the model's."""

    attempt: int = 0
    sizes: SizeMap | None = None


FIRST = MesherSettings()


@contextmanager
def gmsh_model() -> Iterator[Gmsh]:
    """Yield gmsh with an empty model, and leave any model of the user's own as it was."""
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


def generate(
    gmsh: Gmsh,
    order: int,
    recipe: MesherSettings = FIRST,
    field: int | None = None,
    onto_shape: Callable[[], None] | None = None,
) -> MeshArrays:
    """Mesh the model with straight (order 1) or curved (order 2) cells.

    Args:
        gmsh: The gmsh module, with the model to mesh as its current one.
        order: 1 or 2.
        recipe: Which meshing attempt this is, and any size map from refinement.
        field: The model's size field, if its number of cells is to be checked first.
        onto_shape: Moves new edge nodes onto faces whose shape Gmsh does not know.

    Raises:
        FaultyMeshError: If another attempt may do better.
    """
    dim, scale = gmsh.model.getDimension(), gmsh.option.getNumber("Mesh.ScalingFactor")
    if dim < 2:
        raise InputError("holds no surface or volume to mesh.")
    if not len(gmsh.model.mesh.getElementTypes(dim)):  # a script may have meshed itself
        factor, options = ATTEMPTS[recipe.attempt]
        factor *= 1 if recipe.sizes else gmsh.option.getNumber("Mesh.MeshSizeFactor")
        set_options(gmsh, options | {"Mesh.MeshSizeFactor": factor})
        if recipe.sizes is not None:
            _use_map(gmsh, recipe.sizes.scaled(1 / scale))
        elif field is not None and not len(gmsh.model.mesh.getNodes()[0]):
            _check_field(gmsh, field, dim, order)
        with _as_faulty_mesh():
            _fill(gmsh, dim, order)
    with _as_faulty_mesh():
        _mend_flat_cells(gmsh, dim)
        report("curving the cells")
        gmsh.model.mesh.setOrder(order)
        if order == 2:
            if onto_shape is not None:
                onto_shape()
            _improve_curved_cells(gmsh, dim)
    arrays = extract(gmsh)
    return replace(arrays, points=scale * arrays.points)


@contextmanager
def _as_faulty_mesh() -> Iterator[None]:
    """Turn Gmsh's errors into `FaultyMeshError`, on which the caller tries other settings."""
    try:
        yield
    except Exception as error:
        if type(error) is not Exception:  # gmsh raises plain Exception
            raise
        raise FaultyMeshError(str(error)) from error


def _use_map(gmsh: Gmsh, sizes: SizeMap) -> None:
    """Take the cell sizes from a size map alone, capped by the model's largest size."""
    model, fields, by_class = gmsh.model, gmsh.model.mesh.field, []
    first = max(tag for _, tag in [(0, 0), *model.getEntities(0)]) + 1
    largest = min(gmsh.option.getNumber("Mesh.MeshSizeMax"), sizes.sizes.max())
    gmsh.option.setNumber("Mesh.MeshSizeMax", largest)
    for points, size, growth in sizes.classes():
        if size > 0.8 * largest:
            continue
        tags, first = list(range(first, first + len(points))), first + len(points)
        for tag, point in zip(tags, points.tolist(), strict=True):
            model.setCoordinates(model.addDiscreteEntity(0, tag), *point)
        distance = fields.add("Distance")
        fields.setNumbers(distance, "PointsList", tags)
        by_class.append(fields.add("Threshold"))
        ramp = {"SizeMin": size, "DistMin": size / 2, "SizeMax": size * (1 + 1e6 * growth)}
        for name, value in (ramp | {"InField": distance, "DistMax": 1e6 * size}).items():
            fields.setNumber(by_class[-1], name, value)
    use_smallest(gmsh, by_class)
    set_options(
        gmsh, {f"Mesh.MeshSize{name}": 0 for name in ("Min", "FromCurvature", "FromPoints")}
    )


def use_smallest(gmsh: Gmsh, fields: list[int]) -> None:
    """Take the cell size from the minimum of some size fields, and not from the boundary."""
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    if fields:
        smallest = gmsh.model.mesh.field.add("Min")
        gmsh.model.mesh.field.setNumbers(smallest, "FieldsList", fields)
        gmsh.model.mesh.field.setAsBackgroundMesh(smallest)


def _check_field(gmsh: Gmsh, field: int, dim: int, order: int) -> None:
    """Refuse a size field that gives too many cells.

    A Gmsh plugin evaluates the field at temporary nodes.
    """
    model, number = gmsh.model, gmsh.option.getNumber
    lower, upper = np.reshape(model.getBoundingBox(-1, -1), (2, 3))
    if field not in model.mesh.field.list() or (
        dim == 2 and upper[2] - lower[2] > 1e-3 * np.ptp([*lower, *upper])
    ):
        return

    def size_at(x: Floats) -> Floats:
        tags, holder, view = 1 + np.arange(len(x)), model.addDiscreteEntity(0), gmsh.view.add("")
        model.mesh.addNodes(0, holder, tags, x.ravel())
        model.mesh.addElementsByType(holder, 15, [], tags)
        gmsh.view.addHomogeneousModelData(view, 0, "", "NodeData", tags, np.zeros(len(x)))
        gmsh.plugin.setNumber("MeshSizeFieldView", "MeshSizeField", field)
        gmsh.plugin.setNumber("MeshSizeFieldView", "View", gmsh.view.getIndex(view))
        gmsh.plugin.run("MeshSizeFieldView")
        size = gmsh.view.getHomogeneousModelData(view, 0)[2]
        gmsh.view.remove(view)
        model.mesh.clear()
        model.removeEntities([(0, holder)])
        size = np.where(size > 0, size, np.inf)  # as Gmsh, which ignores other values
        limits = number("Mesh.MeshSizeMin"), number("Mesh.MeshSizeMax")
        return np.clip(size, *limits) * number("Mesh.MeshSizeFactor")

    def inside(x: Floats) -> Mask:
        solids = model.occ.getEntities(dim)
        if not solids or dim == 2:  # only OpenCASCADE solids can test points; else estimate low
            return np.arange(len(x)) < _extent(gmsh, dim) / np.prod((upper - lower)[:dim]) * len(x)
        return np.array([any(model.isInside(*solid, point) for solid in solids) for point in x])

    cells, least = count_cells(size_at, inside, lower, upper, dim)
    cause = f"the size field, which goes down to {least:.2g}, gives about"
    check_cells(cells, dim, order, cause, "Raise its smallest size")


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
    report("filling it with cells")
    gmsh.model.mesh.generate(dim)
    if not len(gmsh.model.mesh.getElementTypes(dim)):
        raise InputError("Gmsh could not mesh it. Is it closed, and the mesh size small enough?")


def _extent(gmsh: Gmsh, dim: int) -> float:
    """Return the volume or area, or a low estimate for a shape of Gmsh's built-in kernel."""
    solids = gmsh.model.occ.getEntities(dim)
    if solids:
        return float(sum(gmsh.model.occ.getMass(*solid) for solid in solids))
    lower, upper = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    return float(0.1 * np.prod(np.sort(upper - lower)[-dim:]))


def _mend_flat_cells(gmsh: Gmsh, dim: int) -> None:
    """Optimise away cells without volume, and raise if any are left.

    An example is a tetrahedron on the corners of a rectangle through a thin plate.
    """

    def flat() -> int:
        cells = np.concatenate(gmsh.model.mesh.getElements(dim)[1])
        quality = gmsh.model.mesh.getElementQualities(cells, "gamma")
        return int(np.sum(~(quality > _FLAT * np.median(quality))))

    if set(gmsh.model.mesh.getElementTypes(dim)) <= {2, 4} and flat():
        report("mending flat cells")
        gmsh.model.mesh.optimize("" if dim == 3 else "Laplace2D", force=True)
        if count := flat():
            raise FaultyMeshError(f"{count} of its cells were flat")


def _improve_curved_cells(gmsh: Gmsh, dim: int) -> None:
    """Move the inner edge nodes around cells that curving has nearly turned inside out."""
    mesh = gmsh.model.mesh
    codes, numbers, nodes = mesh.getElements(dim)
    quality = mesh.getElementQualities(np.concatenate(numbers), "minSJ")
    if list(codes) not in ([9], [11]):
        if quality.min() < 0.05:
            mesh.optimize("HighOrder")
    elif quality.min() < curving.POOR:
        tags, coordinates, _ = mesh.getNodes(returnParametricCoord=False)
        row_of, kind = row_finder(tags.astype(np.int64), "node"), _KINDS[codes[0]]
        cells = row_of(nodes[0].astype(np.int64)).reshape(len(quality), -1)
        cells, x = cells[:, _TO_VTK.get(kind, slice(None))], coordinates.reshape(-1, 3)
        pinned = np.concatenate([mesh.getNodes(lower)[0] for lower in range(dim)]).astype(np.int64)
        if dim == 3 or np.ptp(x[cells, 2]) <= 1e-6 * np.ptp(x):
            poor = np.flatnonzero(quality < curving.POOR)
            moved = curving.improved(x[:, :dim], kind, cells, poor, row_of(pinned))
            for row in np.flatnonzero((moved != x[:, :dim]).any(axis=1)):
                mesh.setNode(tags[row], [*moved[row], *x[row, dim:]], [])
    if not np.isfinite(mesh.getNodes(returnParametricCoord=False)[1]).all():
        raise FaultyMeshError("curving it gave nodes that are not finite")


def extract(gmsh: Gmsh, foreign: bool = False) -> MeshArrays:
    """Return the model's mesh, with its physical groups by name, or by number if unnamed.

    Unless the mesh is `foreign` (read from a file), cells outside all physical groups are left
    out, as they are when Gmsh saves a mesh.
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
