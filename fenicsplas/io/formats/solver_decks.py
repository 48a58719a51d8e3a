"""The meshes of other solvers' inputs: Nastran, Ansys archives and universal files."""

import re
from pathlib import Path

import numpy as np

from fenicsplas._core.aliases import Ints
from fenicsplas._core.optional import require
from fenicsplas.errors import InputError, warn
from fenicsplas.io.formats.gmsh import alone
from fenicsplas.io.formats.vtk import as_meshio
from fenicsplas.io.libraries.errors import format_errors
from fenicsplas.io.text import read_text
from fenicsplas.mesh.arrays import Block, MeshArrays
from fenicsplas.mesh.assembly import assemble
from fenicsplas.mesh.generation.gmsh import extract, gmsh_model

_JOINTS = r"(?im)^(RBE[123]|RBAR|MPC|CBUSH|CELAS\d|CBAR|CBEAM|CROD|CGAP|CWELD|BCTABLE|BGSET)\b"


def read_nastran(path: Path) -> MeshArrays:
    """Read the grids and the elements. Each property becomes the group property_N."""
    lines = [line for line in read_text(path).split("\n") if not line.startswith("$")]
    text = re.split(r"(?im)^\s*BEGIN BULK.*$", "\n".join(lines))[-1]
    if re.search(r"(?im)^\s*INCLUDE\b", "\n".join(lines)):
        raise InputError("has an INCLUDE, which is not followed. Write the model into one file.")
    for line in re.findall(r"(?im)^(?:GRID|GRDSET).*", text):
        width = 16 if "*" in line[:8] else 8
        system = (
            [*line.split(","), "", ""][2]
            if "," in line
            else line.expandtabs()[8 + width : 8 + 2 * width]
        )
        if system.strip() not in ("", "0"):
            raise InputError(
                f"{line.strip()!r} is in a coordinate system of its own. Export it in the basic "
                f"one."
            )
    with gmsh_model() as gmsh, alone(path, text + "\n") as copy:
        gmsh.merge(str(copy))
        dim = gmsh.model.getDimension()
        for _, tag in gmsh.model.getEntities(dim) if dim > 1 else ():
            gmsh.model.addPhysicalGroup(dim, [tag], name=f"property_{tag}")
        arrays = extract(gmsh, foreign=True)
    if joints := sorted({name.upper() for name in re.findall(_JOINTS, text)}):
        warn(
            f"{path.name} has {', '.join(joints)}, which carry no load here. Solids are joined by "
            f"shared nodes alone."
        )
    return arrays


def read_universal(path: Path) -> MeshArrays:
    """Read the nodes, the elements and the groups of elements."""
    text = read_text(path)
    if not text.rstrip().endswith("-1"):
        raise InputError("is cut short: its last data set has no closing -1.")
    with gmsh_model() as gmsh, alone(path, text) as copy:
        gmsh.merge(str(copy))
        return extract(gmsh, foreign=True)


def read_archive(path: Path) -> MeshArrays:
    """Read an Ansys .cdb. Its components become groups, and each material material_N."""
    library = require("mapdl_archive")
    with format_errors(path), alone(path, read_text(path)) as copy:
        archive = library.Archive(str(copy))
        mesh = as_meshio(archive.grid)
    blocks = []
    for index, cells in enumerate(mesh.cells):
        numbers, material = (
            mesh.cell_data[f"ansys_{key}"][index] for key in ("elem_num", "material_type")
        )
        groups = {f"material_{m}": np.flatnonzero(material == m) for m in np.unique(material)}
        blocks.append(
            Block(
                cells.type,
                cells.data,
                groups | _members(numbers, archive.element_components),
                numbers,
            )
        )
    sets = _members(mesh.point_data["ansys_node_num"], archive.node_components)
    return assemble(
        mesh.points, [*blocks, Block("vertex", np.arange(len(mesh.points))[:, None], sets)]
    )


def _members(numbers: Ints, components: dict[str, Ints]) -> dict[str, Ints]:
    return {name: np.flatnonzero(np.isin(numbers, own)) for name, own in components.items()}
