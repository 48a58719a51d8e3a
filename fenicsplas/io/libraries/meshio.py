"""Read meshes through meshio, and turn its integer tag arrays into groups."""

import contextlib
import io
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from fenicsplas._core.aliases import Ints
from fenicsplas._core.optional import import_h5py
from fenicsplas.errors import InputError
from fenicsplas.io.formats.vtk import has_pieces, needs_vtk, read_with_vtk
from fenicsplas.io.libraries.errors import library_errors
from fenicsplas.io.registry import suffix_of
from fenicsplas.io.text import check_file
from fenicsplas.mesh.arrays import Block, MeshArrays
from fenicsplas.mesh.assembly import assemble

MAX_TAGS = 256
"""An integer array with more distinct values than this is a numbering, and makes no groups."""


def read_with_meshio(path: Path, kind: str | None = None) -> Any:
    """Return meshio's mesh of a file. Any failure becomes an `InputError`."""
    check_file(path)
    import_h5py()
    import meshio

    kind = kind or suffix_of(path)[1:]
    with (
        library_errors(f"is not a readable {kind.upper()} file"),
        warnings.catch_warnings(action="ignore"),
        contextlib.redirect_stderr(io.StringIO()) as stderr,
    ):
        # meshio.read would print a reader's error and exit.
        mesh = getattr(meshio, kind).read(str(path))
    if "cannot handle" in stderr.getvalue():
        raise InputError(f"holds unsupported cells. {' '.join(stderr.getvalue().split())}")
    return mesh


def is_tag_array(name: str, values: np.ndarray) -> bool:
    """Tell whether an array of one value per cell or node marks groups."""
    numbering = re.search(
        r"geometrical|(node|point|cell|element|global)[ _]?(id|number)", name, re.I
    )
    return values.dtype.kind in "iub" and values.size == len(values) and not numbering


def groups_of_tags(name: str, values: Ints) -> dict[str, Ints]:
    """Return the rows of each tag, as the group NAME_TAG."""
    tags = np.unique(values)
    if len(tags) > MAX_TAGS:
        return {}
    return {f"{name}_{int(tag)}": np.flatnonzero(values.ravel() == tag) for tag in tags}


def read_other(path: Path) -> MeshArrays:
    """Read a VTK or mixed XDMF mesh with its groups.

    The coincident nodes of a file in several pieces are merged. Those of one piece may be a crack.
    """
    if not needs_vtk(path):
        return assemble_tagged(read_with_meshio(path), is_med=False)
    mesh = read_with_vtk(path)[0][1]
    if has_pieces(path):
        _, first, twin = np.unique(mesh.points + 0.0, True, True, axis=0)
        for cells in mesh.cells:
            cells.data = first[twin.ravel()][cells.data]
    return assemble_tagged(mesh, is_med=False)


def assemble_tagged(mesh: Any, is_med: bool) -> MeshArrays:
    """Turn meshio's mesh into `MeshArrays`, with its tag arrays as groups."""
    blocks = []
    for index, cells in enumerate(mesh.cells):
        groups: dict[str, Ints] = {}
        for name, arrays in mesh.cell_data.items():
            known = (
                getattr(mesh, "cell_tags", {}) if is_med else _physical_names(mesh, name, cells.dim)
            )
            if is_tag_array(name, arrays[index]) and (known or not is_med):
                _merge(groups, unquote(name), arrays[index], known)
        blocks.append(Block(cells.type, np.asarray(cells.data, dtype=np.int64), groups))
    groups = {}
    for name, values in mesh.point_data.items():
        known = getattr(mesh, "point_tags", {})
        if is_tag_array(name, values) and (known or not is_med):
            _merge(groups, unquote(name), values, known)
    blocks.append(Block("vertex", np.arange(len(mesh.points))[:, None], groups))
    return assemble(mesh.points, blocks)


def _physical_names(mesh: Any, array: str, dim: int) -> dict[int, list[str]]:
    """Recover Gmsh's names, which a conversion leaves as field data of (tag, dimension)."""
    pairs = {name: np.ravel(pair) for name, pair in mesh.field_data.items() if np.size(pair) == 2}
    named = {int(pair[0]): [name] for name, pair in pairs.items() if pair[1] == dim}
    return named if array == "gmsh:physical" else {}


def _merge(
    groups: dict[str, Ints], name: str, values: Ints, known: Mapping[int, list[str]]
) -> None:
    """Add the groups of an array. In MED, several tags may share a group."""
    if not known:
        groups |= groups_of_tags(name, values)
    for tag, names in known.items():
        rows = np.flatnonzero(values.ravel() == tag)
        for group in names if rows.size else []:
            groups[group] = np.union1d(groups.get(group, rows), rows)
