"""Imports of optional packages, with the install command when one is absent."""

import importlib
import os
import signal
import sys
import threading
from types import ModuleType

from fenicsplas.errors import MissingPackageError

_EXTRAS = {
    "dolfinx": "fenics",
    "gmsh": "fenics",
    "mpi4py": "fenics",
    "petsc4py": "fenics",
    "matplotlib": "plot",
    "pyvista": "plot",
    "PIL": "plot",
    "sklearn": "gp",
    "torch": "neural",
    "kmedoids": "neural",
    "safetensors": "neural",
    "ansys": "formats",
    "asammdf": "formats",
    "mapdl_archive": "formats",
    "nptdms": "formats",
    "nrrd": "formats",
    "pydicom": "formats",
    "rpc3": "formats",
}
_GMSH_LIBRARIES = (
    "libglu1-mesa libgl1 libxrender1 libxcursor1 libxfixes3 libxft2 libxinerama1 libgomp1"
)


def require(module: str) -> ModuleType:
    """Import an optional module, or raise one line that says how to install it."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except (ImportError, OSError) as error:
        if package == "gmsh" and isinstance(error, OSError):
            raise MissingPackageError(
                f"gmsh lacks a system library ({error}). "
                f"On Debian or Ubuntu: apt-get install {_GMSH_LIBRARIES}"
            ) from error
        raise MissingPackageError(
            f"this needs {package}, which cannot be imported ({error}). "
            f'Install it with: pip install "fenicsplas[{_EXTRAS[package]}]"'
        ) from error


def require_dolfinx() -> None:
    """Import dolfinx, after mpi4py: the wheel finds the MPI library only in that order.

    h5py is imported first too, or a user's own import of it would fail later. PETSc installs a
    handler that treats SIGTERM as a crash, so any earlier handler is restored.
    """
    require("mpi4py.MPI")
    import_h5py()
    handler = signal.getsignal(signal.SIGTERM)
    require("dolfinx")
    require("petsc4py.PETSc")
    if callable(handler) and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, handler)


def import_h5py() -> ModuleType:
    """Import h5py, whether or not dolfinx came first.

    `dolfinx.fem.petsc` makes the symbols of its parallel HDF5 global. The h5py wheel would
    then bind to those and fail with "Not a datatype", so it is told to prefer its own.
    """
    if "h5py" in sys.modules or "dolfinx" not in sys.modules or not hasattr(os, "RTLD_DEEPBIND"):
        return importlib.import_module("h5py")
    flags = sys.getdlopenflags()
    sys.setdlopenflags(flags | os.RTLD_DEEPBIND)
    try:
        return importlib.import_module("h5py")
    finally:
        sys.setdlopenflags(flags)
