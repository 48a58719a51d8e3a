"""MED files of Salome and Code_Aster (.med and .rmed): their meshes and their results."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fenicsplas._core.optional import import_h5py
from fenicsplas.errors import InputError, check_choice
from fenicsplas.io.imported.content import Array, Content, Step, wrap_array
from fenicsplas.io.libraries.errors import library_errors
from fenicsplas.io.libraries.meshio import assemble_tagged, read_with_meshio
from fenicsplas.mesh.arrays import MeshArrays

_ASTER_ORDER = ("xx", "yy", "zz", "xy", "xz", "yz")
_NAME_WIDTH = 16  # the characters that each component has in a field's list of names


def read_mesh(path: Path, name: str | None = None) -> MeshArrays:
    """Read the file's only mesh, or the one of some name, with its groups."""
    with _open(path) as file:
        mesh = _extract_mesh(file, name)
    return assemble_tagged(mesh, is_med=True)


def read_results(path: Path) -> Content:
    """Read the fields. Those in cells, or at only some nodes, become table rows."""
    steps: dict[str, Step] = {}
    with _open(path) as file:
        fields = dict(file.get("CHA", {}).items())
        mesh_names = {field.attrs["MAI"].decode() for field in fields.values()}
        if len(mesh_names) > 1:
            listed = ", ".join(sorted(mesh_names))
            raise InputError(f"holds fields on the meshes {listed}. Save one.")
        if not fields:
            return Content([])
        mesh = _extract_mesh(file, mesh_names.pop())
        for name, field in fields.items():
            for key, state in field.items():
                step = steps.setdefault(key, Step(f"time {state.attrs.get('PDT', 0):g}", []))
                step.arrays.append(_read_array(name, field, state, len(mesh.points)))
    points = np.pad(mesh.points, ((0, 0), (0, 3 - mesh.points.shape[1])))
    blocks = [(block.type, block.data) for block in mesh.cells]
    return Content([steps[key] for key in sorted(steps)], points, blocks)


def _read_array(name: str, field: Any, state: Any, node_count: int) -> Array:
    """Read the values of a field at one time, from all its kinds of cell and all its profiles."""
    width = int(field.attrs["NCO"])
    names = field.attrs["NOM"].decode(errors="replace")
    components = tuple(names[_NAME_WIDTH * i : _NAME_WIDTH * (i + 1)].strip() for i in range(width))
    values = np.vstack(
        [
            profile["CO"][()].reshape(width, -1).T
            for entities in state.values()
            for profile in entities.values()
        ]
    )
    at_all_nodes = list(state) == ["NOE"] and len(values) == node_count
    center = "Node" if at_all_nodes else "Row"
    array = wrap_array(name, center, values, components if all(components) else ())
    return replace(array, order=_ASTER_ORDER)


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    """Yield the open HDF5 file, and turn any error on a damaged one into an `InputError`."""
    with library_errors("is not a readable MED file"), import_h5py().File(path, "r") as file:
        yield file


def _extract_mesh(file: Any, name: str | None) -> Any:
    """Return one mesh with its groups, by giving meshio a copy of the file that holds no more."""
    names = list(file["ENS_MAA"])
    if name is None and len(names) != 1:
        raise InputError(f'holds the meshes {", ".join(names)}. Choose one with mesh = "NAME".')
    name = name or names[0]
    check_choice("mesh", name, names)
    with tempfile.TemporaryDirectory() as folder:
        with import_h5py().File(Path(folder, "one.med"), "w") as copy:
            file.copy(f"ENS_MAA/{name}", copy.create_group("ENS_MAA"))
            families = copy.create_group(f"FAS/{name}")
            for kind in ("NOEUD", "ELEME"):
                for family in file.get(f"FAS/{name}/{kind}", {}).values():
                    if "GRO" in family:
                        file.copy(family, families.require_group(kind))
        return read_with_meshio(Path(folder, "one.med"), "med")
