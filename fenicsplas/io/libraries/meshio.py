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
from fenicsplas.io.libraries.errors import library_errors
from fenicsplas.io.registry import detect_suffix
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

    kind = kind or detect_suffix(path)[1:]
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


def tags_to_groups(name: str, values: Ints) -> dict[str, Ints]:
    """Return the rows of each tag, as the group NAME_TAG."""
    tags = np.unique(values)
    if len(tags) > MAX_TAGS:
        return {}
    return {f"{name}_{int(tag)}": np.flatnonzero(values.ravel() == tag) for tag in tags}


def assemble_tagged(mesh: Any, is_med: bool) -> MeshArrays:
    """Turn meshio's mesh into `MeshArrays`, with its tag arrays as groups.

    In a MED file, only the tags that belong to a named family make groups.
    """
    blocks = []
    for index, cells in enumerate(mesh.cells):
        cell_groups: dict[str, Ints] = {}
        for name, arrays in mesh.cell_data.items():
            if is_med:
                tag_names = getattr(mesh, "cell_tags", {})
            else:
                tag_names = _physical_names(mesh, name, cells.dim)
            if is_tag_array(name, arrays[index]) and (tag_names or not is_med):
                _add_groups(cell_groups, unquote(name), arrays[index], tag_names)
        blocks.append(Block(cells.type, np.asarray(cells.data, dtype=np.int64), cell_groups))
    node_groups: dict[str, Ints] = {}
    tag_names = getattr(mesh, "point_tags", {})
    for name, values in mesh.point_data.items():
        if is_tag_array(name, values) and (tag_names or not is_med):
            _add_groups(node_groups, unquote(name), values, tag_names)
    blocks.append(Block("vertex", np.arange(len(mesh.points))[:, None], node_groups))
    return assemble(mesh.points, blocks)


def _physical_names(mesh: Any, array: str, dim: int) -> dict[int, list[str]]:
    """Recover Gmsh's names, which a conversion leaves as field data of (tag, dimension)."""
    pairs = {name: np.ravel(pair) for name, pair in mesh.field_data.items() if np.size(pair) == 2}
    named = {int(pair[0]): [name] for name, pair in pairs.items() if pair[1] == dim}
    return named if array == "gmsh:physical" else {}


def _add_groups(
    groups: dict[str, Ints], name: str, values: Ints, tag_names: Mapping[int, list[str]]
) -> None:
    """Add the groups of an array. In MED, several tags may share a group."""
    if not tag_names:
        groups |= tags_to_groups(name, values)
    for tag, names in tag_names.items():
        rows = np.flatnonzero(values.ravel() == tag)
        if not rows.size:
            continue
        for group in names:
            groups[group] = np.union1d(groups.get(group, rows), rows)
