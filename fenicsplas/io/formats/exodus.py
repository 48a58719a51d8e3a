"""Exodus meshes, in either form of netCDF."""

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing
from pathlib import Path
from typing import Any

import numpy as np

from fenicsplas._core.optional import import_h5py
from fenicsplas.errors import InputError
from fenicsplas.io.libraries.errors import format_errors
from fenicsplas.mesh.arrays import Block, MeshArrays
from fenicsplas.mesh.assembly import assemble
from fenicsplas.mesh.cells import FACETS, KINDS, LINEAR_KIND

_HEXAHEDRON = [*range(12), 16, 17, 18, 19, 12, 13, 14, 15]
# By Exodus' name and the number of nodes: the kind, and its nodes in VTK's order.
_EXODUS: dict[tuple[str, int], tuple[str, list[int] | slice]] = {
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


def _opened(path: Path) -> AbstractContextManager[Any]:
    """Open the file without the netCDF4 package, whose HDF5 clashes with that of dolfinx."""
    from scipy.io import netcdf_file

    h5py = import_h5py()
    return closing(h5py.File(path) if h5py.is_hdf5(path) else netcdf_file(path, mmap=False))


def read_mesh(path: Path) -> MeshArrays:
    """Read blocks, node sets and side sets, by name or as block_N, nodeset_N and sideset_N."""
    with format_errors(path), _opened(path) as file:
        data = getattr(file, "variables", file)
        points = np.transpose(
            data["coord"][:]
            if "coord" in data
            else [data[f"coord{x}"][:] for x in "xyz" if f"coord{x}" in data]
        )
        blocks = [
            _exodus_block(data[f"connect{n}"], name)
            for n, name in _named(data, "eb", "block", "connect")
        ]
        starts, lower = np.cumsum([0, *(len(block.nodes) for block in blocks)]), []
        for n, name in _named(data, "ns", "nodeset", "node_ns"):
            nodes = data[f"node_ns{n}"][:].astype(np.int64) - 1
            lower.append(Block("vertex", nodes[:, None], {name: np.arange(len(nodes))}))
        for n, name in _named(data, "ss", "sideset", "elem_ss"):
            cells, sides = data[f"elem_ss{n}"][:] - 1, data[f"side_ss{n}"][:] - 1
            for block, start in zip(blocks, starts, strict=False):
                kind, own = KINDS[block.kind], (cells >= start) & (cells < start + len(block.nodes))
                for side in np.unique(sides[own]).tolist():
                    facet = FACETS[kind.linear][_SIDES.get(kind.linear, range(4))[side]]
                    faces = block.nodes[cells[own & (sides == side)] - start][:, facet]
                    lower.append(
                        Block(
                            LINEAR_KIND[kind.dim - 1, len(facet)],
                            faces,
                            {name: np.arange(len(faces))},
                        )
                    )
    return assemble(points.astype(np.float64), [*blocks, *lower])


def _named(data: Any, prefix: str, word: str, variable: str) -> Iterator[tuple[int, str]]:
    """Yield the index in the file, from 1, and the name of each non-empty block or set."""
    for n in sorted(
        int(key[len(variable) :]) for key in data if re.fullmatch(rf"{variable}\d+", key)
    ):
        names, numbers = data.get(f"{prefix}_names"), data.get(f"{prefix}_prop1")
        name = (
            "" if names is None else names[n - 1].tobytes().split(b"\0")[0].decode(errors="replace")
        )
        yield n, name.strip() or f"{word}_{n if numbers is None else numbers[n - 1]}"


def _exodus_block(variable: Any, name: str) -> Block:
    nodes = variable[:].astype(np.int64) - 1
    stated = variable.attrs["elem_type"] if hasattr(variable, "attrs") else variable.elem_type
    shape = np.asarray(stated).astype(str).item().upper().replace("SHELL", "QUAD")
    if (shape[:3], nodes.shape[1]) not in _EXODUS:
        raise InputError(f"holds unsupported cells: {shape}.")
    kind, order = _EXODUS[shape[:3], nodes.shape[1]]
    return Block(kind, nodes[:, order], {name: np.arange(len(nodes))})
