"""The built-in specimens, gripped as in the paper and scaled to its f = 1."""

from dataclasses import replace

from mpi4py import MPI

from fenicsplas._core import tensors
from fenicsplas._core.parallel import global_max, global_sum
from fenicsplas.fem.boundary_region import BoundaryRegion
from fenicsplas.fem.elastic import ElasticSolution, PartMaterial, Solved
from fenicsplas.fem.loads import loads_of
from fenicsplas.fem.meshes import create_part
from fenicsplas.fem.part import Part
from fenicsplas.fem.solve import solve_elastic
from fenicsplas.fem.solvers.stiffness import PetscOptions
from fenicsplas.fem.supports import supports
from fenicsplas.fem.user_problem.problem import Problem
from fenicsplas.loading.boundary import Boundary
from fenicsplas.mesh.accuracy import Accuracy
from fenicsplas.mesh.generation.specimens import NotchedSpecimen, RoundSpecimen


def solve_specimen(
    specimen: NotchedSpecimen | RoundSpecimen,
    material: PartMaterial,
    comm: MPI.Comm = MPI.COMM_WORLD,
    *,
    degree: int = 2,
    petsc_options: PetscOptions | None = None,
    cache: bool = False,
    tolerance: float | None = None,
) -> ElasticSolution:
    """Mesh a built-in specimen, and pull it elastically to f = 1. Collective.

    f = 1 puts the notch root, or the gauge section without its pores, at the yield stress.

    Args:
        specimen: A `NotchedSpecimen`, a `PorousSpecimen` or a `TomographySpecimen`.
        material: One material, or a dict of them by the names of the volume groups.
        comm: The MPI communicator.
        degree: 1 or 2. Degree 2 also curves the cells.
        petsc_options: Options of the linear solver, which override the defaults.
        cache: Whether to reuse the stored mesh and solution of the same problem, and store these.
        tolerance: Refine the mesh until the elastic surface stress at the hot spots is this
            accurate, such as 0.02.

    Returns:
        The elastic solution, with the specimen's `nominal_stress`.

    Raises:
        InputError: If the specimen cannot be meshed.

    Example:
        >>> bar = fp.solve_specimen(fp.NotchedSpecimen(notch_radius=3), steel)
        >>> print(f"{bar.nominal_stress:.1f}")
        50.7
    """
    if tolerance is not None:
        specimen = specimen.model_copy(
            update={"tolerance": Accuracy(tolerance=tolerance).tolerance}
        )
    part = create_part(specimen, comm, order=degree, cache=cache)
    return pull_specimen(specimen, part, material, petsc_options, cache)


def pull_specimen(
    specimen: NotchedSpecimen | RoundSpecimen,
    part: Part,
    material: PartMaterial,
    petsc_options: PetscOptions | None,
    cache: bool,
) -> ElasticSolution:
    """Pull a specimen that is meshed already. Collective."""

    def grips(size: float) -> list[Boundary]:
        left = Boundary(on="left_grip", displacement=[0, 0, 0])
        if specimen.control == "displacement":
            return [left, Boundary(on="right_grip", displacement=[size, 0, 0])]
        guided = Boundary(on="right_grip", uy=0, uz=0)
        return [left, guided, Boundary(on="right", force=[size, 0, 0])]

    unit = solve_elastic(part, material, grips(1.0), petsc_options=petsc_options, cache=cache)
    space, part = unit.stiffness.space, unit.part
    stress, sigma_y = space.stress_at_points(unit.u), space.materials.constant("sigma_y")
    # Every section between the grips carries the force, so the body's mean stress gives it.
    cells = part.group("body")[3]
    points = space.quadrature.points_of(cells[cells < space.quadrature.cells])
    moment = float(global_sum(space.comm, space.quadrature.weights[points] @ stress[points, 0]))
    x = space.mesh.geometry.x[:, 0]
    Lc = global_max(space.comm, x[space.mesh.geometry.dofmaps[0][cells]])
    nominal = moment / (2 * Lc) / specimen.section(global_max(space.comm, x) - Lc)
    if isinstance(specimen, RoundSpecimen):
        overload = global_max(space.comm, nominal / sigma_y[points])
    elif specimen.tolerance is not None:  # scale by the surface peak, which the refinement controls
        overload = Problem(unit, material).estimators()[None].facets.severity.max()
    else:
        overload = global_max(space.comm, tensors.von_mises(stress) / sigma_y)
    unit.u.x.array[:] /= overload
    regions = [BoundaryRegion(part, space, boundary) for boundary in grips(1 / overload)]
    record = Solved(unit.u.x.array.copy(), loads_of(space, regions), stress=stress / overload)
    scaled = {"bcs": supports(regions, None), "records": {None: record}, "regions": regions}
    return replace(unit, nominal_stress=nominal / overload, **scaled)  # type: ignore[arg-type]
