"""From a file or a specimen to a partitioned mesh."""

from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fenicsplas._core.cache import Cache, fingerprint
from fenicsplas._core.optional import require
from fenicsplas._core.parallel import bounding_box, on_root, raise_on_all_ranks
from fenicsplas.errors import InputError, error_context, own_warnings, warn
from fenicsplas.fem.part import Origin, Part, distribute, join_shares
from fenicsplas.io.formats.xdmf import mesh
from fenicsplas.io.formats.xdmf.reader import read_grids
from fenicsplas.io.mesh_file import PartFile
from fenicsplas.io.text import check_file
from fenicsplas.mesh.arrays import MeshArrays
from fenicsplas.mesh.cells import KINDS
from fenicsplas.mesh.generation.mesher import make_mesh
from fenicsplas.mesh.generation.size_field import SizeMap
from fenicsplas.mesh.generation.specimens import Specimen
from fenicsplas.mesh.limits import check_cells

SHARED_FROM = 100_000
"""The number of cells from which all ranks share the reading of an XDMF mesh.

Rank 0 reads a smaller mesh alone, and can then check its cells against their neighbours.
"""


def create_part(
    source: str | Path | PartFile | Specimen,
    comm: MPI.Comm = MPI.COMM_WORLD,
    *,
    order: int | None = None,
    cache: bool = False,
    **options: Any,
) -> Part:
    """Read or make a mesh, and partition it. Collective.

    Rank 0 does the work alone, except that all ranks share the reading of a large XDMF mesh.

    Args:
        source: A mesh, a Gmsh script, a CAD file, or a built-in specimen.
        comm: The MPI communicator.
        order: 1 for straight cells and 2 for curved ones. By default, 2 for a mesh that is
            made here; a mesh that is read is never raised above its own order.
        cache: Whether to reuse the mesh that Gmsh made of the very same input, and store this one.
        **options: For a file, the keys of a case file's [geometry], such as `mesh_size` and
            `parameters`. With `tolerance`, `solve_elastic` refines the mesh.

    Returns:
        The dolfinx mesh as `.mesh`, with `.names` of its groups and `.group(name)`.

    Raises:
        InputError: If the file cannot be read, or its geometry cannot be meshed.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("block.geo").write_text('''SetFactory("OpenCASCADE");
        ... Box(1) = {0, 0, 0, 4, 2, 1}; Physical Volume("block") = {1};
        ... ''')
        >>> block = fp.create_part("block.geo", mesh_size=1)
        >>> print(block.names, block.mesh.topology.dim)
        ['block'] 3
    """
    if order not in (None, 1, 2):
        raise InputError(f"order must be 1 or 2, not {order!r}.")
    if isinstance(source, str | Path):
        source = PartFile(file=Path(source), **options)
    elif options or not isinstance(source, PartFile | Specimen):
        raise InputError("create_part takes a file with its options, or a specimen without any.")
    origin = Origin(source, order, cache)
    part = None
    if isinstance(source, PartFile) and comm.size > 1 and source.suffix == ".xdmf":
        part = _read_in_shares(source, comm, order)
    if part is None:
        part = distribute(on_root(comm, lambda: make_arrays(origin)), comm)
    part.origin = origin
    return part


def make_arrays(origin: Origin, sizes: SizeMap | None = None) -> MeshArrays:
    """Read or make a mesh, perhaps with other cell sizes, through the cache. Rank-local."""
    entry = Cache(_cache_key(origin, sizes))
    stored = entry.load()
    if stored is not None:
        arrays = MeshArrays.from_named_arrays(stored)
        messages = stored["warnings"].tolist()
    else:
        with own_warnings() as caught:
            arrays = make_mesh(origin.source, origin.order, sizes)
        messages = [str(warning.message) for warning in caught]
        entry.save(arrays.to_named_arrays() | {"warnings": np.array(messages, dtype=str)})
    for message in messages:  # a mesh from the cache warns as it did when it was made
        warn(message)
    return arrays


def _cache_key(origin: Origin, sizes: SizeMap | None) -> str | None:
    """Fingerprint all that a mesh is made from, or return None if it is not to be cached."""
    files = origin.source.sources() if origin.cache else None
    if files is None:
        return None
    for path in files:
        check_file(path)
    settings = repr((origin.source, origin.order, require("gmsh").__version__, np.__version__))
    contents = [fingerprint(path.read_bytes()) for path in files]
    if sizes is None:
        return fingerprint(settings, *contents)
    return fingerprint(settings, *contents, *sizes)


def _read_in_shares(source: PartFile, comm: MPI.Comm, order: int | None) -> Part | None:
    """Let every rank read its share, or return None if rank 0 is to read it all."""
    with raise_on_all_ranks(comm), error_context(source.file):
        source.check()
        grids = read_grids(source.file, source.mesh)
        kind = KINDS[grids[0].kind] if mesh.can_be_shared(grids) else None
        if kind is None or (order or 2) < kind.order:
            return None
        cells = grids[0].topology.shape[0]
        if cells < SHARED_FROM:
            return None
        check_cells(cells, kind.dim, order or kind.order, "holds", "Use a coarser mesh")
        points, blocks = mesh.read_share(grids, comm.rank, comm.size)
        if not np.isfinite(points).all() or points.shape[1] < kind.dim:
            raise InputError("has a node whose coordinates are missing, or not finite numbers.")
    lower, upper = bounding_box(comm, points)
    extent = upper - lower
    if extent[kind.dim :].sum() > 1e-6 * extent.max():  # a 2D mesh that is not flat in z
        return None
    return join_shares(source.scale * points, blocks, comm)
