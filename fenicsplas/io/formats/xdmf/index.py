"""The XML index of a result: one temporal collection, with the mesh and all fields in each step.

dolfinx writes one grid per field, tied by XInclude, which pyvista and meshio cannot read whole.
"""

import xml.etree.ElementTree as ET
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from fenicsplas.errors import InputError
from fenicsplas.io.text import check_file

FORMAT = 1
"""The version of the result files, and of summary.json."""

INCOMPLETE = ".incomplete"
KEYS, VOLUMES = "fenicsplas_keys", "fenicsplas_volumes"
"""Datasets that viewers do not see: each cell's or point's global number, and its volume."""

_ATTRIBUTE_TYPES = {1: "Scalar", 3: "Vector", 9: "Tensor"}


class Item(NamedTuple):
    """A dataset of the HDF5 file: its path, its shape, and whether it is per "Cell" or "Node"."""

    path: str
    shape: tuple[int, ...]
    center: str = "Cell"
    integer: bool = False


@dataclass
class Index:
    """What a result file holds.

    Attributes:
        topology_type: XDMF's name of the cells.
        cells: The number of cells.
        steps: The time of each step, with its fields.
        hidden: The datasets `KEYS` and `VOLUMES`.
        complete: False if the solve stopped before the end of the load.
    """

    topology_type: str
    cells: int
    topology: Item
    geometry: Item
    steps: list[tuple[float, dict[str, Item]]] = field(default_factory=list)
    hidden: dict[str, Item] = field(default_factory=dict)
    complete: bool = True

    def write(self, path: Path) -> None:
        """Write the index of the HDF5 file that has the same name."""
        h5_name = path.with_suffix(".h5").name
        attributes = {"Format": str(FORMAT), "Complete": str(self.complete).lower()}
        attributes |= {name: item.path for name, item in self.hidden.items()}
        root = ET.Element("Xdmf", attributes, Version="3.0")
        series = ET.SubElement(
            ET.SubElement(root, "Domain"),
            "Grid",
            Name="results" if self.complete else "incomplete results",
            GridType="Collection",
            CollectionType="Temporal",
        )
        series.text = "\n"
        ET.indent(root)
        head, _, tail = ET.tostring(root, "unicode").partition("</Grid>")
        with path.open("w", encoding="utf-8") as file:  # step by step, to hold one at a time
            file.write(f"<?xml version='1.0' encoding='utf-8'?>\n{head}")
            for time, fields in self.steps:
                grid = self._make_grid(time, fields, h5_name)
                ET.indent(grid, level=3)
                file.write(f"      {ET.tostring(grid, 'unicode')}\n")
            file.write(f"    </Grid>{tail}\n")

    def _make_grid(self, time: float, fields: Mapping[str, Item], h5_name: str) -> ET.Element:
        def add(tag: str, item: Item, **attributes: str) -> None:
            data = ET.SubElement(
                ET.SubElement(grid, tag, attributes),
                "DataItem",
                Dimensions=" ".join(map(str, item.shape)),
                NumberType="Int" if item.integer else "Float",
                Precision="8",
                Format="HDF",
            )
            data.text = f"{h5_name}:{item.path}"

        grid = ET.Element("Grid", Name="mesh", GridType="Uniform")
        ET.SubElement(grid, "Time", Value=repr(float(time)))
        cells = {"TopologyType": self.topology_type, "NumberOfElements": str(self.cells)}
        if self.topology_type != "Mixed":
            cells["NodesPerElement"] = str(self.topology.shape[1])
        add("Topology", self.topology, **cells)
        add("Geometry", self.geometry, GeometryType="XYZ"[: self.geometry.shape[1]])
        for name, item in fields.items():
            width = item.shape[1] if len(item.shape) > 1 else 1
            kind = _ATTRIBUTE_TYPES.get(width, "Matrix")
            add("Attribute", item, Name=name, AttributeType=kind, Center=item.center)
        return grid


def _parse_item(element: ET.Element) -> Item:
    """Read a Topology, Geometry or Attribute element."""
    data = element.findall("DataItem")[0]
    shape = tuple(map(int, data.attrib["Dimensions"].split()))
    path = (data.text or "").strip().rpartition(":")[2]
    return Item(path, shape, element.get("Center", "Cell"), data.get("NumberType") == "Int")


def parse_mesh(grid: ET.Element) -> Index:
    """Read the mesh of a uniform grid."""
    topology = grid.findall("Topology")[0]
    return Index(
        # dolfinx writes PolyVertex, which meshio does not know.
        topology_type=topology.attrib["TopologyType"].capitalize(),
        cells=int(topology.attrib["NumberOfElements"]),
        topology=_parse_item(topology),
        geometry=_parse_item(grid.findall("Geometry")[0]),
    )


def parse_steps(grids: Sequence[ET.Element]) -> list[tuple[float, dict[str, Item]]]:
    """Read the time and the attributes of some uniform grids."""
    return [
        (
            float(grid.findall("Time")[0].attrib["Value"]),
            {element.attrib["Name"]: _parse_item(element) for element in grid.findall("Attribute")},
        )
        for grid in grids
    ]


def read_index(path: Path) -> Index:
    """Read back what `Index.write` wrote."""
    check_file(path)
    try:
        root = ET.parse(path).getroot()
        version = int(root.attrib["Format"])
        grids = root.findall("Domain/Grid/Grid")
        index = parse_mesh(grids[0])
        index.steps = parse_steps(grids)
    except (ET.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{path}: is not a result of fenicsplas, or is damaged.") from error
    if version > FORMAT:
        raise InputError(f"{path}: has the format {version}, which needs a newer fenicsplas.")
    index.complete = root.get("Complete") == "true"
    index.hidden = {
        name: Item(root.attrib[name], ()) for name in (KEYS, VOLUMES) if name in root.attrib
    }
    return index
