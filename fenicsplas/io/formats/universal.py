"""The mesh of an I-DEAS universal file (.unv)."""

from pathlib import Path

from fenicsplas.errors import InputError
from fenicsplas.io.libraries.gmsh import open_in_gmsh
from fenicsplas.io.text import read_text
from fenicsplas.mesh.arrays import MeshArrays
from fenicsplas.mesh.generation.gmsh import extract_mesh


def read_mesh(path: Path) -> MeshArrays:
    """Read the nodes, the elements and the groups of elements."""
    text = read_text(path)
    if not text.rstrip().endswith("-1"):
        raise InputError("is cut short: its last data set has no closing -1.")
    with open_in_gmsh(path, text) as gmsh:
        return extract_mesh(gmsh, foreign=True)
