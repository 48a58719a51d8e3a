"""The linear elastic solve on one mesh."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from dolfinx import fem
from dolfinx.mesh import MeshTags

from fenicsplas._core.aliases import Floats
from fenicsplas._core.cache import Cache, fingerprint
from fenicsplas.errors import warn
from fenicsplas.fem.boundary_region import BoundaryRegion
from fenicsplas.fem.eigenstrain import Eigenstrain, eigenstrain_of, equivalent_forces
from fenicsplas.fem.loads import Loads, loads_of
from fenicsplas.fem.part import Part
from fenicsplas.fem.reactions import Resultant, reactions
from fenicsplas.fem.solvers.constraints import Constraints
from fenicsplas.fem.solvers.dirichlet import held_dofs
from fenicsplas.fem.solvers.stiffness import PetscOptions, Stiffness
from fenicsplas.fem.space import DisplacementSpace, MaterialChoice
from fenicsplas.fem.supports import supports
from fenicsplas.loading.boundary import Boundary, channels_of
from fenicsplas.materials.material import Material

type PartMaterial = Material | Mapping[str, Material] | Mapping[int, Material]


class Solved(NamedTuple):
    """The solution and the loads of one channel, as they were at the solve.

    Attributes:
        dofs: A copy of the displacement, to detect later changes by the user.
        loads: The loads. Their forces include those equivalent to the eigenstrain.
        eigenstrain: The thermal or initial strain, if any.
        stress: The stress of the displacement without the eigenstrain, if already computed.
    """

    dofs: Floats
    loads: Loads
    eigenstrain: Eigenstrain | None = None
    stress: Floats | None = None


@dataclass(frozen=True, eq=False)
class ElasticSolution:
    """The elastic state at f = 1. `PlasticCorrector` takes it in place of a displacement.

    Attributes:
        u: The displacement; with channels, a dict of them by name.
        bcs: The Dirichlet conditions; with channels, those of the first.
        part: The mesh and its groups.
        reused: Whether the displacement came from the cache.
        nominal_stress: For a built-in specimen, the force over its narrowest section without pores.
        refinements: How often the mesh was refined to meet a tolerance. `part` is the last one.

    Example:
        >>> print(elastic.u.name, f"{elastic.nominal_stress:.1f}", elastic.reused)
        displacement 43.3 False
    """

    u: Any
    bcs: list[fem.DirichletBC]
    part: Part
    reused: bool
    stiffness: Stiffness
    nominal_stress: float | None = None
    refinements: int = 0
    records: dict[str | None, Solved] = field(default_factory=dict, repr=False)
    regions: Sequence[BoundaryRegion] = field(default=(), repr=False)
    singular_at: Floats = field(default_factory=lambda: np.empty((0, 3)), repr=False)

    def solved(self, channel: str | None) -> Solved | None:
        """Return the record of a solve, unless the user has changed its `u` since. Collective."""
        record, u = self.records[channel], self.u if channel is None else self.u[channel]
        same = np.array_equal(record.dofs, u.x.array)
        return record if all(self.stiffness.comm.allgather(same)) else None

    def resultants(self) -> list[Resultant]:
        """Sum the forces of each load and of each support. Collective.

        Returns:
            Channel by channel, a `Resultant` for each load and then for each support.

        Example:
            >>> print([f"{one.force[0]:.0f}" for one in elastic.resultants()])
            ['-2078', '2078']
        """
        found = []
        for name, record in self.records.items():
            left = self.stiffness.internal_forces(record.dofs) - record.loads.forces
            found += record.loads.resultants + reactions(self.regions, left, name)
        return found


def solve_on(
    part: Part,
    material: PartMaterial,
    boundaries: Sequence[Boundary],
    degree: int,
    model: str | None,
    cell_tags: MeshTags | None,
    petsc_options: PetscOptions | None,
    cache: bool,
) -> ElasticSolution:
    """Solve without refining the mesh. The arguments are those of `solve_elastic`. Collective."""
    function_space = fem.functionspace(part.mesh, ("Lagrange", degree, (part.mesh.topology.dim,)))
    space = DisplacementSpace(function_space, *by_tag(part, material, cell_tags), model)
    if part.model not in (None, model):
        warn(f"the file's elements are for {part.model}, and the model is {model}.")
    regions = [BoundaryRegion(part, space, boundary) for boundary in boundaries]
    names: Sequence[str | None] = [*channels_of(boundaries)] or [None]
    bcs = {name: supports(regions, name) for name in names}
    loads = {name: _loads(space, regions, name) for name in bcs}
    first = next(iter(bcs.values()))
    constraints = Constraints(held_dofs(space, first), space.owned_nodes)
    stiffness = Stiffness(space, constraints, petsc_options)
    u, records, reused = {}, {}, True
    for name, (applied, eigenstrain) in loads.items():
        u[name], stored = _solved(stiffness, bcs[name], applied.forces, petsc_options, cache)
        records[name], reused = (
            Solved(u[name].x.array.copy(), applied, eigenstrain),
            reused & stored,
        )
    return ElasticSolution(
        u.get(None, u), first, part, reused, stiffness, records=records, regions=regions
    )


def _loads(
    space: DisplacementSpace, regions: list[BoundaryRegion], channel: str | None
) -> tuple[Loads, Eigenstrain | None]:
    own = [region for region in regions if region.boundary.channel == channel]
    loads, eigenstrain = loads_of(space, own), eigenstrain_of(own)
    if eigenstrain is not None:
        loads.forces[:] += equivalent_forces(space, eigenstrain)
    return loads, eigenstrain


def _solved(
    stiffness: Stiffness,
    bcs: list[fem.DirichletBC],
    forces: Floats,
    options: PetscOptions | None,
    cache: bool,
) -> tuple[fem.Function, bool]:
    """Return a displacement, and whether it came from the cache."""
    u = fem.Function(stiffness.space.function_space, name="displacement")
    for bc in bcs:
        bc.set(u.x.array)
    owned = u.x.array[: stiffness.size]
    store = Cache(_key(stiffness, owned, forces, options) if cache else None)
    stored = store.load()
    reused = all(stiffness.comm.allgather(stored is not None))
    if stored is not None and reused:
        owned[:] = stored["u"]
    else:
        owned[:] = stiffness.solve_prescribed(forces, owned)
        store.save({"u": owned})
    u.x.scatter_forward()
    return u, reused


def by_tag(
    part: Part, material: PartMaterial, cell_tags: MeshTags | None
) -> tuple[MaterialChoice, MeshTags | None]:
    """Turn materials by group name into materials by cell tag. Collective."""
    if not isinstance(material, Mapping) or cell_tags is not None:
        return material, cell_tags  # type: ignore[return-value]
    return dict(enumerate(material.values())), part.cell_tags([str(name) for name in material])


def _key(
    stiffness: Stiffness, prescribed: Floats, forces: Floats, options: PetscOptions | None
) -> str:
    """Return this rank's cache key: a hash of the discrete problem on all ranks. Collective."""
    space, geometry = stiffness.space, stiffness.space.mesh.geometry
    local = fingerprint(
        geometry.x,
        geometry.dofmaps[0],
        space.function_space.dofmap.list,
        space.function_space.dofmap.index_map.ghosts,
        np.array([(member.E, member.nu) for member in space.materials.members]),
        space.materials.index,
        stiffness.constraints.eliminated,
        prescribed,
        forces,
        repr((space.model, options)),
    )
    return fingerprint("elastic", repr((space.comm.allgather(local), space.comm.rank)))
