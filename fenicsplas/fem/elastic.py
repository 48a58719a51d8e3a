"""The linear elastic solve on one mesh."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from dolfinx import fem
from dolfinx.mesh import MeshTags

from fenicsplas._core.aliases import Floats
from fenicsplas._core.cache import Cache, fingerprint
from fenicsplas.fem.body import Body, MaterialChoice
from fenicsplas.fem.conditions import Loads, loads_of, supports
from fenicsplas.fem.part import Part
from fenicsplas.fem.stiffness import PetscOptions, Stiffness
from fenicsplas.loading.boundary import Boundary
from fenicsplas.materials.material import Material

type PartMaterial = Material | Mapping[str, Material] | Mapping[int, Material]


class Record(NamedTuple):
    """What belongs to one displacement: its dofs, its loads, and its stress if known."""

    dofs: Floats
    loads: Loads
    stress: Floats | None = None


@dataclass(frozen=True, eq=False)
class ElasticSolution:
    """The elastic state at f = 1. `PlasticCorrector` takes it in place of a displacement.

    Attributes:
        u: The displacement.
        bcs: The Dirichlet conditions.
        part: The mesh and its groups.
        reused: Whether the displacement came from the cache.
        nominal_stress: For a built-in specimen, the force over its narrowest section without pores.
        refinements: How often the mesh was refined to meet a tolerance. `part` is the last one.
    """

    u: fem.Function
    bcs: list[fem.DirichletBC]
    part: Part
    reused: bool
    stiffness: Stiffness
    nominal_stress: float | None = None
    refinements: int = 0
    record: Record | None = field(default=None, repr=False)
    singular_at: Floats = field(default_factory=lambda: np.empty((0, 3)), repr=False)

    def solved(self) -> Record | None:
        """Return the record of the solve, unless the user has changed `u` since. Collective."""
        same = self.record is not None and np.array_equal(self.record.dofs, self.u.x.array)
        return self.record if all(self.stiffness.comm.allgather(same)) else None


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
    """Solve on a mesh as it is. The arguments are those of `solve_elastic`. Collective."""
    space = fem.functionspace(part.mesh, ("Lagrange", degree, (part.mesh.topology.dim,)))
    body = Body(space, *by_tag(part, material, cell_tags), model)
    bcs = supports(part, body, boundaries)
    loads = loads_of(part, body, boundaries)
    stiffness = Stiffness(body, bcs, petsc_options)

    u = fem.Function(space, name="displacement")
    for bc in bcs:
        bc.set(u.x.array)
    owned = u.x.array[: stiffness.size]
    store = Cache(_key(stiffness, owned, loads.forces, petsc_options) if cache else None)
    stored = store.load()
    reused = all(body.comm.allgather(stored is not None))
    if stored is not None and reused:
        owned[:] = stored["u"]
    else:
        owned += stiffness.solve(stiffness.lifted(loads.forces))
        store.save({"u": owned})
    u.x.scatter_forward()
    return ElasticSolution(u, bcs, part, reused, stiffness, record=Record(u.x.array.copy(), loads))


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
    """Fingerprint the discrete problem itself, as it lies on all ranks. Collective."""
    body, geometry = stiffness.body, stiffness.body.mesh.geometry
    local = fingerprint(
        geometry.x,
        geometry.dofmaps[0],
        body.space.dofmap.list,
        body.space.dofmap.index_map.ghosts,
        np.array([(member.E, member.nu) for member in body.materials.members]),
        body.materials.index,
        stiffness.fixed,
        prescribed,
        forces,
        repr((body.model, options)),
    )
    return fingerprint("elastic", repr((body.comm.allgather(local), body.comm.rank)))
