"""A distributed dolfinx mesh with named groups."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import basix.ufl
import numpy as np
import ufl
from dolfinx import graph, mesh
from dolfinx.io import distribute_entity_data
from dolfinx.io.utils import cell_perm_vtk
from mpi4py import MPI

from fenicsplas.checks import Ints
from fenicsplas.errors import InputError, unknown
from fenicsplas.meshing.arrays import MeshArrays
from fenicsplas.meshing.cells import KINDS
from fenicsplas.parallel import together


@dataclass(eq=False)
class Part:
    """A mesh with named groups of cells, facets, edges and nodes, which may overlap.

    Attributes:
        mesh: The dolfinx mesh.
        groups: For each name and dimension, this rank's entities.
        notes: What a user should know about how the mesh was made.
    """

    mesh: mesh.Mesh
    groups: dict[str, dict[int, Ints]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def order(self) -> int:
        """1 for straight cells and 2 for curved ones."""
        return int(self.mesh.geometry.cmaps[0].degree)

    def group(self, name: str) -> dict[int, Ints]:
        """Return a group's entities by dimension, or list the known names. Rank-local."""
        alike = [known for known in self.groups if known.lower() == name.lower()]
        if name not in self.groups and len(alike) != 1:
            raise unknown("group", name, self.groups)
        return self.groups[name if name in self.groups else alike[0]]

    def cell_tags(self, names: Sequence[str]) -> mesh.MeshTags:
        """Tag every cell with the position of its volume group in `names`. Collective."""
        dim = self.mesh.topology.dim
        cells = self.mesh.topology.index_map(dim)
        values = np.full(cells.size_local + cells.num_ghosts, -1, dtype=np.int32)
        volumes = [name for name, by_dim in self.groups.items() if dim in by_dim]
        with together(self.mesh.comm):
            for number, name in enumerate(names):
                members = self.group(name).get(dim)
                if members is None:
                    raise unknown("volume group", name, volumes)
                earlier = values[members].max(initial=-1)
                if earlier >= 0:
                    raise InputError(f"the groups {names[earlier]!r} and {name!r} share cells.")
                values[members] = number
            if (values < 0).any():
                bare = [name for name in volumes if (values[self.groups[name][dim]] < 0).any()]
                raise InputError(
                    f"some cells have no material. They are in: {', '.join(bare) or 'no group'}."
                )
        return mesh.meshtags(self.mesh, dim, np.arange(len(values), dtype=np.int32), values)


def distribute(arrays: MeshArrays | None, comm: MPI.Comm) -> Part:
    """Partition a mesh that rank 0 holds. Collective."""
    outline = None
    if arrays is not None:
        sizes = {name: list(by_dim) for name, by_dim in arrays.groups.items()}
        outline = arrays.kind, arrays.cells.shape[1], sizes, arrays.notes
    kind_name, nodes, dims_of, notes = comm.bcast(outline)
    kind = KINDS[kind_name]
    points, cells = np.empty((0, kind.dim)), np.empty((0, nodes), dtype=np.int64)
    if arrays is not None:
        points = arrays.points[:, : kind.dim]
        cells = arrays.cells[:, cell_perm_vtk(mesh.to_type(kind.shape), nodes)]
    element = basix.ufl.element("Lagrange", kind.shape, kind.order, shape=(kind.dim,))
    domain = mesh.create_mesh(comm, cells, ufl.Mesh(element), points)

    groups: dict[str, dict[int, Ints]] = {name: {} for name in dims_of}
    for dim in sorted({dim for dims in dims_of.values() for dim in dims}):
        names = [name for name, dims in dims_of.items() if dim in dims]
        members = None if arrays is None else {name: arrays.groups[name][dim] for name in names}
        locate = _local_cells if dim == kind.dim else _local_entities
        for name, entities in zip(names, locate(domain, dim, members), strict=True):
            groups[name][dim] = entities
    return Part(domain, groups, notes)


def _local_cells(domain: mesh.Mesh, dim: int, members: Mapping[str, Ints] | None) -> list[Ints]:
    """Send each group as runs of consecutive cell numbers, which are few."""
    runs = None
    if members is not None:
        ordered = (np.unique(cells) for cells in members.values())
        runs = [np.setxor1d(cells, cells + 1, assume_unique=True) for cells in ordered]
    original = domain.topology.original_cell_index
    return [
        np.flatnonzero(np.searchsorted(edges, original, side="right") % 2).astype(np.int32)
        for edges in domain.comm.bcast(runs)
    ]


def _local_entities(domain: mesh.Mesh, dim: int, members: Mapping[str, Ints] | None) -> list[Ints]:
    """Find the facets, edges or vertices of all groups of one dimension in one exchange."""
    domain.topology.create_connectivity(dim, domain.topology.dim)
    corners = len(basix.topology(domain.basix_cell())[dim][0])
    rows = [np.empty((0, corners), dtype=np.int64)] if members is None else list(members.values())
    unique, inverse = np.unique(np.sort(np.concatenate(rows)), axis=0, return_inverse=True)
    numbers = np.split(inverse.ravel(), np.cumsum([len(part) for part in rows[:-1]], dtype=int))
    vertices, values = distribute_entity_data(
        domain, dim, unique.astype(np.int64), np.arange(len(unique), dtype=np.int32)
    )
    tags = mesh.meshtags_from_entities(domain, dim, graph.adjacencylist(vertices), values)
    return [tags.indices[np.isin(tags.values, wanted)] for wanted in domain.comm.bcast(numbers)]
