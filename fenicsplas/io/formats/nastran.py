"""The mesh of a Nastran deck (.bdf and .nas)."""

import re
from pathlib import Path

from fenicsplas.errors import InputError, warn
from fenicsplas.io.libraries.gmsh import open_in_gmsh
from fenicsplas.io.text import read_text
from fenicsplas.mesh.arrays import MeshArrays
from fenicsplas.mesh.generation.gmsh import extract_mesh

_JOINTS = r"(?im)^(RBE[123]|RBAR|MPC|CBUSH|CELAS\d|CBAR|CBEAM|CROD|CGAP|CWELD|BCTABLE|BGSET)\b"


def read_mesh(path: Path) -> MeshArrays:
    """Read the grids and the elements. Each property becomes the group property_N."""
    text = "\n".join(line for line in read_text(path).split("\n") if not line.startswith("$"))
    if re.search(r"(?im)^\s*INCLUDE\b", text):
        raise InputError("has an INCLUDE, which is not followed. Write the model into one file.")
    bulk_data = re.split(r"(?im)^\s*BEGIN BULK.*$", text)[-1]
    for line in re.findall(r"(?im)^(?:GRID|GRDSET).*", bulk_data):
        if _read_coordinate_system(line) not in ("", "0"):
            raise InputError(
                f"{line.strip()!r} is in a coordinate system of its own. Export it in the basic "
                "one."
            )
    with open_in_gmsh(path, bulk_data + "\n") as gmsh:
        dim = gmsh.model.getDimension()
        if dim > 1:
            for _, tag in gmsh.model.getEntities(dim):
                gmsh.model.addPhysicalGroup(dim, [tag], name=f"property_{tag}")
        arrays = extract_mesh(gmsh, foreign=True)
    joints = sorted({name.upper() for name in re.findall(_JOINTS, bulk_data)})
    if joints:
        warn(
            f"{path.name} has {', '.join(joints)}, which carry no load here. Solids are joined by "
            "shared nodes alone."
        )
    return arrays


def _read_coordinate_system(line: str) -> str:
    """Return the third field, CP, of a GRID or GRDSET card in free, small or large field format."""
    if "," in line:
        fields = line.split(",")
        return fields[2].strip() if len(fields) > 2 else ""
    width = 16 if "*" in line[:8] else 8
    return line.expandtabs()[8 + width : 8 + 2 * width].strip()
