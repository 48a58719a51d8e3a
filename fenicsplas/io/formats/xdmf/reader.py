"""Other programs' XDMF files: their grids, and any range of rows of their arrays."""

import xml.etree.ElementTree as ET
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fenicsplas._core.optional import import_h5py
from fenicsplas.errors import InputError, check_choice
from fenicsplas.io.libraries.errors import library_errors
from fenicsplas.io.text import check_file, read_text
from fenicsplas.mesh.cells import NODES

# By meshio's name: XDMF's name, and its code in a mixed topology.
_CELLS = {
    "vertex": ("Polyvertex", 1),
    "line": ("Polyline", 2),
    "line3": ("Edge_3", 34),
    "triangle": ("Triangle", 4),
    "triangle6": ("Triangle_6", 36),
    "quad": ("Quadrilateral", 5),
    "quad8": ("Quadrilateral_8", 37),
    "quad9": ("Quadrilateral_9", 35),
    "tetra": ("Tetrahedron", 6),
    "tetra10": ("Tetrahedron_10", 38),
    "pyramid": ("Pyramid", 7),
    "pyramid13": ("Pyramid_13", 39),
    "wedge": ("Wedge", 8),
    "wedge15": ("Wedge_15", 40),
    "hexahedron": ("Hexahedron", 9),
    "hexahedron20": ("Hexahedron_20", 48),
    "hexahedron27": ("Hexahedron_27", 50),
}
_BY_NAME = {name.lower(): kind for kind, (name, _) in _CELLS.items()}
_BY_CODE = {code: kind for kind, (_, code) in _CELLS.items()}
_WITH_NODE_COUNT = ("vertex", "line")  # in a mixed topology, their code is followed by that count

type Blocks = list[tuple[str, np.ndarray]]


def encode_topology(blocks: Blocks) -> tuple[str, np.ndarray]:
    """Return XDMF's type and array for some blocks of cells."""
    kinds = {kind for kind, _ in blocks}
    if len(kinds) == 1:
        name, _ = _CELLS[kinds.pop()]
        return name, np.vstack([cells for _, cells in blocks])
    entries = []
    for kind, cells in blocks:
        _, code = _CELLS[kind]
        prefix = [code, NODES[kind]] if kind in _WITH_NODE_COUNT else [code]
        entries.append(np.hstack([np.tile(prefix, (len(cells), 1)), cells]).ravel())
    return "Mixed", np.concatenate(entries).astype(np.int64)


def split_mixed(topology: np.ndarray) -> Blocks:
    """Split a Mixed topology into blocks of consecutive cells of one kind."""
    runs: list[tuple[str, list[list[int]]]] = []
    entries = topology.tolist()
    position = 0
    while position < len(entries):
        kind = _BY_CODE[entries[position]]
        start = position + (2 if kind in _WITH_NODE_COUNT else 1)
        position = start + NODES[kind]
        if not runs or runs[-1][0] != kind:
            runs.append((kind, []))
        runs[-1][1].append(entries[start:position])
    return [(kind, np.array(cells)) for kind, cells in runs]


@dataclass(frozen=True)
class DataItem:
    """A DataItem, in the XML itself or in an HDF5 file."""

    element: ET.Element
    folder: Path

    @property
    def shape(self) -> tuple[int, ...]:
        """The dimensions that the XML states."""
        return tuple(map(int, self.element.attrib["Dimensions"].split()))

    def read(self, rows: slice = slice(None)) -> np.ndarray:
        """Return some rows, as shape (rows, columns), without reading the others."""
        text = (self.element.text or "").strip()
        form = self.element.get("Format", "XML")
        if form == "XML":
            kind = self.element.get("NumberType") or self.element.get("DataType", "Float")
            values = np.array(text.split(), dtype=float if kind == "Float" else np.int64)
            values = values.reshape(self.shape)[rows]
        elif form == "HDF":
            name, _, dataset = text.rpartition(":")
            check_file(self.folder / name)
            with import_h5py().File(self.folder / name, "r") as file:
                stored = file[dataset]
                stored_by_rows = stored.shape[0] == self.shape[0]
                values = stored[rows] if stored_by_rows else stored[()].reshape(self.shape)[rows]
        else:
            raise InputError(f"stores its data as {form}. Save it with HDF5 or XML data.")
        return np.asarray(values).reshape(len(values), int(np.prod(self.shape[1:])))


@dataclass(frozen=True)
class Grid:
    """A uniform grid. One without a mesh of its own has that of the included or first grid.

    Attributes:
        kind: meshio's name of the cells, or "mixed".
        attributes: For each name, its array and whether that is per "Node" or "Cell".
    """

    name: str
    kind: str
    topology: DataItem
    geometry: DataItem
    attributes: dict[str, tuple[DataItem, str]]
    time: float | None


def reading() -> AbstractContextManager[None]:
    """Turn any error of the XML parser, h5py or numpy on a damaged file into an `InputError`."""
    return library_errors("is not a readable XDMF file")


def read_grids(path: Path, name: str | None = None) -> list[Grid]:
    """Return the grids of one mesh in their order, the mesh itself first."""
    grids: list[Grid] = []
    with reading():
        root = ET.fromstring(read_text(path).lstrip())
        listed_times = _listed_times(root)
        for element in root.iter("Grid"):
            if element.get("GridType", "Uniform") == "Uniform":
                grids.append(_parse_grid(element, path.parent, grids, listed_times.get(element)))
        if not grids:
            raise InputError("holds no grid.")
        return _select_mesh(grids, name)


def _parse_grid(
    element: ET.Element, folder: Path, earlier: list[Grid], listed_time: float | None
) -> Grid:
    """Read a uniform grid, which may take its cells or its nodes from an earlier one."""

    def data_of(parent: ET.Element) -> DataItem:
        return DataItem(parent.findall("DataItem")[0], folder)

    topology = element.find("Topology")
    if topology is not None and topology.find("DataItem") is not None:
        stated = (topology.get("TopologyType") or topology.attrib["Type"]).lower()
        kind = _BY_NAME.get(stated, stated)
        cells = data_of(topology)
    else:
        included = _find_included(element, earlier)
        kind = included.kind
        cells = included.topology
    geometry = element.find("Geometry")
    if geometry is not None and geometry.find("DataItem") is not None:
        points = data_of(geometry)
    else:
        points = _find_included(element, earlier).geometry
    time = element.find("Time")
    return Grid(
        name=element.get("Name", ""),
        kind=kind,
        topology=cells,
        geometry=points,
        attributes={
            attribute.attrib["Name"]: (data_of(attribute), attribute.get("Center", "Node"))
            for attribute in element.findall("Attribute")
        },
        time=listed_time if time is None else float(time.attrib["Value"]),
    )


def _find_included(element: ET.Element, earlier: list[Grid]) -> Grid:
    """Return the earlier grid that a grid's XInclude names, or else the first."""
    pointers = " ".join(child.get("xpointer", "") for child in element).replace('"', "'")
    return next((grid for grid in earlier if f"'{grid.name}'" in pointers), earlier[0])


def _select_mesh(grids: list[Grid], name: str | None) -> list[Grid]:
    """Return the grids that belong to the mesh `name`, or to the file's only mesh.

    A grid with nodes of its own counts as another mesh, unless it is a later step of a time series.
    """

    def nodes(grid: Grid) -> str | None:
        return grid.geometry.element.text

    meshes: dict[str | None, Grid] = {}
    for grid in grids:
        if not meshes or grid.time is None:
            meshes.setdefault(nodes(grid), grid)
    names = [grid.name for grid in meshes.values()]
    if name is None and len(meshes) > 1:
        raise InputError(
            f'holds the meshes {", ".join(names)}. For a run choose one with mesh = "NAME"; save '
            "results with one mesh."
        )
    check_choice("mesh", name or names[0], names)
    chosen = list(meshes)[names.index(name or names[0])]
    return [grid for grid in grids if nodes(grid) == chosen or nodes(grid) not in meshes]


def _listed_times(root: ET.Element) -> dict[ET.Element, float]:
    """Return the time of each grid of a series: from its Time list, or else its index."""
    times: dict[ET.Element, float] = {}
    for collection in root.iter("Grid"):
        members = collection.findall("Grid")
        if collection.get("CollectionType") == "Temporal":
            listed = (collection.findtext("Time[@TimeType='List']/DataItem") or "").split()
            times |= zip(members, map(float, listed or range(len(members))), strict=False)
        elif len(members) > 1:
            raise InputError("holds several blocks. Merge them into one grid.")
    return times
