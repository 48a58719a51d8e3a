"""A distributed dolfinx mesh with named groups."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import NamedTuple

import basix.ufl
import numpy as np
import ufl
from dolfinx import graph, mesh
from dolfinx.io.utils import cell_perm_vtk
from mpi4py import MPI

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.parallel import raise_on_all_ranks
from fenicsplas.errors import InputError, unknown
from fenicsplas.io.libraries.meshio import MAX_TAGS
from fenicsplas.mesh import partition
from fenicsplas.mesh.arrays import Block, MeshArrays
from fenicsplas.mesh.cells import KINDS, row_hashes
from fenicsplas.mesh.generation.mesher import Source

type Finder = Callable[[], Ints]
"""Returns this rank's entities of a group. Collective."""


class Origin(NamedTuple):
    """What a part was made from, so that it can be made again."""

    source: Source
    order: int | None
    cache: bool


class Part:
    """A mesh with named groups of cells, facets, edges and nodes, which may overlap.

    `create_part` makes one. A group is located on first use, since numbering the facets of a mesh
    takes seconds.

    Attributes:
        mesh: The dolfinx mesh.
        notes: What a user should know about how the mesh was made.

    Example:
        >>> print(sorted(elastic.part.names))
        ['body', 'left', 'left_grip', 'notch', 'right', 'right_grip']
    """

    def __init__(
        self,
        domain: mesh.Mesh,
        groups: Mapping[str, Mapping[int, Finder]] | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        self.mesh = domain
        self.notes = tuple(notes)
        self.origin: Origin | None = None
        # By group, the positions of the mid-side nodes that it lists as single nodes.
        self.middle_nodes: dict[str, Floats] = {}
        self.model: str | None = None  # the 2D model that the file's element types imply, if any
        self._finders = {
            name: {dim: cache(find) for dim, find in by_dim.items()}
            for name, by_dim in (groups or {}).items()
        }

    @property
    def order(self) -> int:
        """1 for straight cells and 2 for curved ones."""
        return int(self.mesh.geometry.cmaps[0].degree)

    @property
    def names(self) -> list[str]:
        """The names of the groups."""
        return list(self._finders)

    def group(self, name: str) -> dict[int, Ints]:
        """Return the mesh entities of a group on this rank. Collective.

        Args:
            name: One of `names`, in any case.

        Returns:
            The local indices of the entities, by their topological dimension.

        Raises:
            InputError: If there is no such group. The message lists the known ones.

        Example:
            >>> print(list(elastic.part.group("notch")))  # facets alone
            [2]
        """
        finders = self._finders[self.name_of(name)]
        return {dim: finders[dim]() for dim in sorted(finders)}

    def name_of(self, name: str) -> str:
        """Return the exact name of a group, given in any case or as a bare tag. Rank-local."""
        if name in self._finders:
            return name
        matches = [known for known in self._finders if known.lower() == name.lower()]
        if not matches and name.isdigit():  # a bare tag will do, if only one tag array has it
            matches = [known for known in self._finders if known.endswith(f"_{name}")]
        if len(matches) == 1:
            return matches[0]
        prefixed = {f"nset_{name}".lower(), f"surface_{name}".lower()}
        if not matches and prefixed <= {known.lower() for known in self._finders}:
            raise InputError(
                f"{name!r} names both a node set and a surface, which differ. Give nset_{name} or "
                f"surface_{name}."
            )
        raise unknown("group", name, self._finders)

    def cell_tags(self, names: Sequence[str]) -> mesh.MeshTags:
        """Tag every cell with the position of its volume group in a list. Collective.

        Args:
            names: Volume groups that together hold each cell once.

        Returns:
            dolfinx mesh tags, with the values 0, 1 and so on.

        Raises:
            InputError: If a cell is in none of the groups, or in two.

        Example:
            >>> tags = elastic.part.cell_tags(["left_grip", "body", "right_grip"])
            >>> print(np.unique(tags.values))
            [0 1 2]
        """
        dim = self.mesh.topology.dim
        volumes = {name: by_dim[dim]() for name, by_dim in self._finders.items() if dim in by_dim}
        chosen = [self.group(name).get(dim) for name in names]
        cells = self.mesh.topology.index_map(dim)
        values = np.full(cells.size_local + cells.num_ghosts, -1, dtype=np.int32)
        with raise_on_all_ranks(self.mesh.comm):
            for number, (name, members) in enumerate(zip(names, chosen, strict=True)):
                if members is None:
                    raise unknown("volume group", name, volumes)
                earlier = values[members].max(initial=-1)
                if earlier >= 0:
                    raise InputError(f"the groups {names[earlier]!r} and {name!r} share cells.")
                values[members] = number
            if (values < 0).any():
                bare = [name for name, members in volumes.items() if (values[members] < 0).any()]
                raise InputError(
                    f"some cells have no material. They are in: {', '.join(bare) or 'no group'}."
                )
        return mesh.meshtags(self.mesh, dim, np.arange(len(values), dtype=np.int32), values)


class _Outline(NamedTuple):
    """What every rank must know of a mesh that rank 0 holds."""

    kind: str
    nodes_per_cell: int
    group_dims: dict[str, list[int]]
    notes: Sequence[str]
    middle_nodes: dict[str, Floats]
    model: str | None


def distribute(arrays: MeshArrays | None, comm: MPI.Comm) -> Part:
    """Partition a mesh that rank 0 holds; the other ranks pass None. Collective."""
    outline = comm.bcast(None if arrays is None else _outline_of(arrays))
    kind = KINDS[outline.kind]
    if arrays is None:
        points = np.empty((0, kind.dim))
        cells: Ints = np.empty((0, outline.nodes_per_cell), dtype=np.int64)
    else:
        points = arrays.points
        cells = arrays.cells
    ranks = None
    if 1 < comm.size <= partition.MOST_RANKS:
        ranks = partition.assign_ranks(points, cells[:, : kind.corners], comm.size)
    domain = create_mesh(comm, outline.kind, cells, points, ranks)

    def finder(name: str, dim: int) -> Finder:
        members = None if arrays is None else arrays.groups[name][dim]
        if dim == kind.dim:
            return _cell_finder(domain, members)
        return partial(_local_entities, domain, dim, members)

    groups = {
        name: {dim: finder(name, dim) for dim in dims} for name, dims in outline.group_dims.items()
    }
    part = Part(domain, groups, outline.notes)
    part.middle_nodes = outline.middle_nodes
    part.model = outline.model
    return part


def _outline_of(arrays: MeshArrays) -> _Outline:
    return _Outline(
        kind=arrays.kind,
        nodes_per_cell=arrays.cells.shape[1],
        group_dims={name: list(by_dim) for name, by_dim in arrays.groups.items()},
        notes=arrays.notes,
        middle_nodes=arrays.middle_nodes(),
        model=arrays.model,
    )


def gather_mesh(domain: mesh.Mesh) -> MeshArrays | None:
    """Return a whole simplex mesh on rank 0, and None elsewhere. Collective."""
    geometry = domain.geometry
    topology = domain.topology
    node_map = geometry.index_map()
    cells = geometry.dofmaps[0][: topology.index_map(topology.dim).size_local]
    cells = node_map.local_to_global(cells.ravel()).reshape(cells.shape)
    by_rank = domain.comm.gather((geometry.x[: node_map.size_local, : topology.dim], cells))
    if by_rank is None:
        return None
    points, cells = map(np.concatenate, zip(*by_rank, strict=True))
    shape = topology.cell_type
    order = geometry.cmaps[0].degree
    name = next(
        name for name, kind in KINDS.items() if (kind.shape, kind.order) == (shape.name, order)
    )
    return MeshArrays(points, name, cells[:, np.argsort(cell_perm_vtk(shape, cells.shape[1]))])


def join_shares(points: Floats, blocks: Sequence[Block], comm: MPI.Comm) -> Part:
    """Partition a mesh of which each rank holds consecutive rows. Collective.

    Args:
        points: This rank's nodes.
        blocks: This rank's cells, and then its share of each block of tagged entities.
        comm: The MPI communicator.
    """
    domain = create_mesh(comm, blocks[0].kind, blocks[0].nodes, points)
    groups: dict[str, dict[int, Finder]] = {}
    for block in blocks:
        if block.kind not in KINDS:
            continue
        kind = KINDS[block.kind]
        names_by_rank = comm.allgather(list(block.groups))
        names = dict.fromkeys(name for listed in names_by_rank for name in listed)
        if len(names) > MAX_TAGS:
            continue
        for name in names:
            corners = block.nodes[block.groups.get(name, []), : kind.corners]
            groups.setdefault(name, {})[kind.dim] = partial(
                _local_entities, domain, kind.dim, corners
            )
    return Part(domain, groups)


def fixed_partitioner(ranks: Ints) -> Callable[..., object]:
    """Return a dolfinx partitioner that sends each of this rank's cells to a given rank."""
    return lambda *_: graph.adjacencylist(np.asarray(ranks, np.int32)[:, None])._cpp_object


def create_mesh(
    comm: MPI.Comm, kind_name: str, cells: Ints, points: Floats, ranks: Ints | None = None
) -> mesh.Mesh:
    """Make a dolfinx mesh of cells in VTK's node order; `ranks` sets their owners. Collective."""
    partitioner = None if ranks is None else fixed_partitioner(ranks)
    kind = KINDS[kind_name]
    element = basix.ufl.element("Lagrange", kind.shape, kind.order, shape=(kind.dim,))
    cells = cells[:, cell_perm_vtk(mesh.to_type(kind.shape), cells.shape[1])]
    try:
        return mesh.create_mesh(comm, cells, ufl.Mesh(element), points[:, : kind.dim], partitioner)
    except RuntimeError as error:
        raise InputError(f"dolfinx cannot make a mesh of these cells: {error}") from error


def _cell_finder(domain: mesh.Mesh, members: Ints | None) -> Finder:
    """Return the finder of a cell group. To save memory it stores only runs of cell numbers."""
    ends = None
    if members is not None:
        inside = np.zeros(members.max(initial=0) + 2, dtype=bool)
        inside[members] = True
        ends = np.flatnonzero(np.diff(inside, prepend=False))

    def find() -> Ints:
        original = domain.topology.original_cell_index
        ends_passed = np.searchsorted(domain.comm.bcast(ends), original, side="right")
        return np.flatnonzero(ends_passed % 2).astype(np.int32)

    return find


def _local_entities(domain: mesh.Mesh, dim: int, corners: Ints | None) -> Ints:
    """Find entities by the numbers that their corners had before partitioning."""
    topology = domain.topology
    geometry = domain.geometry
    topology.create_connectivity(dim, topology.dim)
    topology.create_connectivity(topology.dim, dim)
    wanted = np.concatenate([rows for rows in domain.comm.allgather(corners) if rows is not None])
    reference = basix.topology(domain.basix_cell())
    local_entities = reference[dim]
    cell_corners = geometry.dofmaps[0][:, : len(reference[0])]
    original = geometry.input_global_indices

    # Only a cell with enough of those corners can hold one of the entities.
    is_marked = np.isin(original, wanted).view(np.uint8)
    near = np.flatnonzero(sum(is_marked[column] for column in cell_corners.T) > dim)
    candidates = original[cell_corners[near]][:, local_entities].reshape(-1, len(local_entities[0]))
    entities = topology.connectivity(topology.dim, dim).array.reshape(-1, len(local_entities))[near]
    is_wanted = np.isin(row_hashes(np.sort(candidates)), row_hashes(np.sort(wanted)))
    return np.unique(entities.ravel()[is_wanted])
