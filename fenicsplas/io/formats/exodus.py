"""Exodus meshes, in either form of netCDF."""

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing
from pathlib import Path
from typing import Any

import numpy as np

from fenicsplas._core.aliases import Ints
from fenicsplas._core.optional import import_h5py
from fenicsplas.errors import InputError
from fenicsplas.io.libraries.errors import format_errors
from fenicsplas.mesh.arrays import Block, MeshArrays
from fenicsplas.mesh.assembly import assemble
from fenicsplas.mesh.cells import FACETS, KINDS, LINEAR_KIND

_HEXAHEDRON = [*range(12), 16, 17, 18, 19, 12, 13, 14, 15]
# By Exodus' name and the number of nodes: the kind, and its nodes in VTK's order.
_KINDS: dict[tuple[str, int], tuple[str, list[int] | slice]] = {
    ("TRI", 3): ("triangle", slice(None)),
    ("TRI", 6): ("triangle6", slice(None)),
    ("QUA", 4): ("quad", slice(None)),
    ("QUA", 8): ("quad8", slice(None)),
    ("QUA", 9): ("quad9", slice(None)),
    ("TET", 4): ("tetra", slice(None)),
    ("TET", 10): ("tetra10", slice(None)),
    ("PYR", 5): ("pyramid", slice(None)),
    ("PYR", 13): ("pyramid13", slice(None)),
    ("WED", 6): ("wedge", slice(None)),
    ("WED", 15): ("wedge15", [*range(9), 12, 13, 14, 9, 10, 11]),
    ("HEX", 8): ("hexahedron", slice(None)),
    ("HEX", 20): ("hexahedron20", _HEXAHEDRON),
    ("HEX", 27): ("hexahedron20", _HEXAHEDRON),
}
# Exodus' sides, as rows of `FACETS`.
_SIDES = {
    "tetra": [1, 2, 3, 0],
    "hexahedron": [2, 3, 4, 5, 0, 1],
    "wedge": [2, 3, 4, 0, 1],
    "pyramid": [1, 2, 3, 4, 0],
}


def _open(path: Path) -> AbstractContextManager[Any]:
    """Open the file without the netCDF4 package, whose HDF5 clashes with that of dolfinx."""
    from scipy.io import netcdf_file

    h5py = import_h5py()
    return closing(h5py.File(path) if h5py.is_hdf5(path) else netcdf_file(path, mmap=False))


def read_mesh(path: Path) -> MeshArrays:
    """Read blocks, node sets and side sets, by name or as block_N, nodeset_N and sideset_N."""
    with format_errors(path), _open(path) as file:
        data = getattr(file, "variables", file)
        if "coord" in data:
            coordinates = data["coord"][:]
        else:
            coordinates = [data[f"coord{x}"][:] for x in "xyz" if f"coord{x}" in data]
        points = np.transpose(coordinates)
        blocks = [
            _read_block(data[f"connect{n}"], name)
            for n, name in _list_entities(data, "connect", prefix="eb", stem="block")
        ]
        sets = []
        for n, name in _list_entities(data, "node_ns", prefix="ns", stem="nodeset"):
            nodes = data[f"node_ns{n}"][:].astype(np.int64) - 1
            sets.append(Block.from_group("vertex", nodes[:, None], name))
        for n, name in _list_entities(data, "elem_ss", prefix="ss", stem="sideset"):
            cells = data[f"elem_ss{n}"][:] - 1
            sides = data[f"side_ss{n}"][:] - 1
            sets += _make_side_set(blocks, cells, sides, name)
    return assemble(points.astype(np.float64), [*blocks, *sets])


def _make_side_set(blocks: list[Block], cells: Ints, sides: Ints, name: str) -> Iterator[Block]:
    """Yield the facets that are given by cells, counted through all blocks, and their sides."""
    end = 0
    for block in blocks:
        start, end = end, end + len(block.nodes)
        kind = KINDS[block.kind]
        in_block = (cells >= start) & (cells < end)
        for side in np.unique(sides[in_block]).tolist():
            corners = FACETS[kind.linear][_SIDES.get(kind.linear, range(4))[side]]
            facets = block.nodes[cells[in_block & (sides == side)] - start][:, corners]
            yield Block.from_group(LINEAR_KIND[kind.dim - 1, len(corners)], facets, name)


def _list_entities(data: Any, variable: str, prefix: str, stem: str) -> Iterator[tuple[int, str]]:
    """Yield the index in the file, from 1, and the name of each non-empty block or set.

    Args:
        data: The variables of the file.
        variable: The name of the variables that hold the members, without their index.
        prefix: The prefix of the variables that hold the names and the numbers.
        stem: The start of the name for a block or set that has only a number.
    """
    names = data.get(f"{prefix}_names")
    numbers = data.get(f"{prefix}_prop1")
    keys = [key for key in data if re.fullmatch(rf"{variable}\d+", key)]
    for n in sorted(int(key.removeprefix(variable)) for key in keys):
        name = ""
        if names is not None:
            name = names[n - 1].tobytes().split(b"\0")[0].decode(errors="replace").strip()
        yield n, name or f"{stem}_{n if numbers is None else numbers[n - 1]}"


def _read_block(variable: Any, name: str) -> Block:
    nodes = variable[:].astype(np.int64) - 1
    stated = variable.attrs["elem_type"] if hasattr(variable, "attrs") else variable.elem_type
    shape = np.asarray(stated).astype(str).item().upper().replace("SHELL", "QUAD")
    if (shape[:3], nodes.shape[1]) not in _KINDS:
        raise InputError(f"holds unsupported cells: {shape}.")
    kind, order = _KINDS[shape[:3], nodes.shape[1]]
    return Block.from_group(kind, nodes[:, order], name)
