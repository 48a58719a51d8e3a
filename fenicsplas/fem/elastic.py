"""The linear elastic solve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh, MeshTags

from fenicsplas._core.aliases import Floats
from fenicsplas._core.cache import Cache, fingerprint
from fenicsplas.errors import InputError
from fenicsplas.fem.body import Body, MaterialChoice
from fenicsplas.fem.conditions import FaceLoad, nodal_forces, supports
from fenicsplas.fem.part import Part
from fenicsplas.fem.stiffness import PetscOptions, Stiffness
from fenicsplas.loading.boundary import Boundary
from fenicsplas.materials.material import Material

type PartMaterial = Material | Mapping[str, Material] | Mapping[int, Material]


class Record(NamedTuple):
    """What belongs to one displacement: its dofs, its loads on faces, and its stress if known."""

    dofs: Floats
    face_loads: list[FaceLoad]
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
    """

    u: fem.Function
    bcs: list[fem.DirichletBC]
    part: Part
    reused: bool
    stiffness: Stiffness
    nominal_stress: float | None = None
    record: Record | None = field(default=None, repr=False)

    def solved(self) -> Record | None:
        """Return the record of the solve, unless the user has changed `u` since. Collective."""
        same = self.record is not None and np.array_equal(self.record.dofs, self.u.x.array)
        return self.record if all(self.stiffness.comm.allgather(same)) else None


def solve_elastic(
    part: Part | Mesh,
    material: PartMaterial,
    boundaries: Sequence[Boundary],
    *,
    degree: int | None = None,
    model: str | None = None,
    cell_tags: MeshTags | None = None,
    petsc_options: PetscOptions | None = None,
    cache: bool = False,
) -> ElasticSolution:
    """Solve linear elasticity. Collective.

    Args:
        part: The result of `create_part`, or a plain dolfinx mesh, which has no groups.
        material: One material, one per volume group's name, or one per value of `cell_tags`.
        boundaries: The supports and loads.
        degree: 1 or 2; by default the order of the mesh.
        model: For a 2D mesh: "plane_strain", "plane_stress" or "axisymmetric".
        cell_tags: For materials that are given by tag.
        petsc_options: Options of the linear solver, which win over ours.
        cache: Whether to reuse the stored solution of the very same problem, and store this one.

    Raises:
        InputError: If a place is unknown or empty, or the supports leave rigid-body motion.
        SolveError: If the solver does not converge.
    """
    part = part if isinstance(part, Part) else Part(part)
    degree = part.order if degree is None else degree
    if degree not in (1, 2):
        raise InputError(f"degree must be 1 or 2, not {degree!r}.")
    if not all(isinstance(boundary, Boundary) for boundary in boundaries):
        raise InputError("boundaries must be a list of fenicsplas.Boundary.")
    space = fem.functionspace(part.mesh, ("Lagrange", degree, (part.mesh.topology.dim,)))
    body = Body(space, *by_tag(part, material, cell_tags), model)
    bcs = supports(part, body, boundaries)
    forces, face_loads = nodal_forces(part, body, boundaries)
    stiffness = Stiffness(body, bcs, petsc_options)

    u = fem.Function(space, name="displacement")
    for bc in bcs:
        bc.set(u.x.array)
    owned = u.x.array[: stiffness.size]
    store = Cache(_key(stiffness, owned, forces, petsc_options) if cache else None)
    stored = store.load()
    reused = all(body.comm.allgather(stored is not None))
    if stored is not None and reused:
        owned[:] = stored["u"]
    else:
        owned += stiffness.solve(stiffness.lifted(forces))
        store.save({"u": owned})
    u.x.scatter_forward()
    return ElasticSolution(
        u, bcs, part, reused, stiffness, record=Record(u.x.array.copy(), face_loads)
    )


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
