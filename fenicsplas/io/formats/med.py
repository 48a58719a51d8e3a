"""Read one mesh of a MED file, by giving meshio a copy that holds only that mesh."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fenicsplas._core.optional import import_h5py
from fenicsplas.errors import InputError, check_choice
from fenicsplas.io.libraries.errors import library_errors
from fenicsplas.io.libraries.meshio import assemble_tagged, read_with_meshio
from fenicsplas.mesh.arrays import MeshArrays


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Yield the open HDF5 file, and turn any error on a damaged one into an `InputError`."""
    with library_errors("is not a readable MED file"), import_h5py().File(path, "r") as file:
        yield file


def meshio_mesh(file: Any, name: str | None) -> Any:
    """Return one mesh of an open file, with its groups and without fields."""
    names = list(file["ENS_MAA"])
    if name is None and len(names) != 1:
        raise InputError(f'holds the meshes {", ".join(names)}. Choose one with mesh = "NAME".')
    check_choice("mesh", name := name or names[0], names)
    with tempfile.TemporaryDirectory() as folder:
        with import_h5py().File(Path(folder, "one.med"), "w") as copy:
            file.copy(f"ENS_MAA/{name}", copy.create_group("ENS_MAA"))
            families = copy.create_group(f"FAS/{name}")
            for kind in ("NOEUD", "ELEME"):
                for family in file.get(f"FAS/{name}/{kind}", {}).values():
                    if "GRO" in family:
                        file.copy(family, families.require_group(kind))
        return read_with_meshio(Path(folder, "one.med"), "med")


def read_med(path: Path, name: str | None = None) -> MeshArrays:
    """Read a mesh with its groups."""
    with opened(path) as file:
        mesh = meshio_mesh(file, name)
    return assemble_tagged(mesh, is_med=True)
