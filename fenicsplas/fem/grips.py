"""The built-in specimens, gripped as in the paper and scaled to its f = 1."""

from dataclasses import replace

from mpi4py import MPI

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.parallel import global_max, global_sum
from fenicsplas.fem.boundary_region import BoundaryRegion
from fenicsplas.fem.elastic import ChannelRecord, ElasticSolution
from fenicsplas.fem.loads import assemble_loads
from fenicsplas.fem.material_assignment import PartMaterial
from fenicsplas.fem.meshes import create_part
from fenicsplas.fem.part import Part
from fenicsplas.fem.solve import solve_elastic
from fenicsplas.fem.solvers.stiffness import PetscOptions
from fenicsplas.fem.space import DisplacementSpace
from fenicsplas.fem.supports import dirichlet_conditions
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
        checked = Accuracy(tolerance=tolerance)
        specimen = specimen.model_copy(update={"tolerance": checked.tolerance})
    part = create_part(specimen, comm, order=degree, cache=cache)
    return pull_specimen(specimen, part, material, petsc_options, cache)


def pull_specimen(
    specimen: NotchedSpecimen | RoundSpecimen,
    part: Part,
    material: PartMaterial,
    petsc_options: PetscOptions | None,
    cache: bool,
) -> ElasticSolution:
    """Pull a specimen that is meshed already, and scale the solution to f = 1. Collective."""
    elastic = solve_elastic(
        part, material, _grips(specimen, 1.0), petsc_options=petsc_options, cache=cache
    )
    space = elastic.stiffness.space
    stress = space.stress_at_points(elastic.u)
    sigma_y = space.materials.constant("sigma_y")
    body_cells = elastic.part.group("body")[3]
    body_points = space.quadrature.points_of(body_cells[body_cells < space.quadrature.cells])
    nominal = _nominal_stress(specimen, space, stress, body_cells, body_points)
    if isinstance(specimen, RoundSpecimen):
        overload = global_max(space.comm, nominal / sigma_y[body_points])
    elif specimen.tolerance is not None:  # scale by the surface peak, which the refinement controls
        overload = Problem(elastic, material).error_estimators()[None].facets.severity.max()
    else:
        overload = global_max(space.comm, tensors.von_mises(stress) / sigma_y)

    elastic.u.x.array[:] /= overload
    regions = [BoundaryRegion(elastic.part, space, grip) for grip in _grips(specimen, 1 / overload)]
    record = ChannelRecord(
        dofs=elastic.u.x.array.copy(),
        loads=assemble_loads(space, regions),
        stress=stress / overload,
    )
    return replace(
        elastic,
        nominal_stress=nominal / overload,
        bcs=dirichlet_conditions(regions, channel=None),
        records={None: record},
        regions=regions,
    )


def _grips(specimen: NotchedSpecimen | RoundSpecimen, pull: float) -> list[Boundary]:
    """Clamp the left grip, and pull the right one by a displacement or a force."""
    left = Boundary(on="left_grip", displacement=[0, 0, 0])
    if specimen.control == "displacement":
        return [left, Boundary(on="right_grip", displacement=[pull, 0, 0])]
    guided = Boundary(on="right_grip", uy=0, uz=0)
    return [left, guided, Boundary(on="right", force=[pull, 0, 0])]


def _nominal_stress(
    specimen: NotchedSpecimen | RoundSpecimen,
    space: DisplacementSpace,
    stress: Floats,
    body_cells: Ints,
    body_points: Ints,
) -> float:
    """Return the force over the narrowest section.

    Every section between the grips carries the force, so the integral of the axial stress over the
    body is that force times the body's length.
    """
    weights = space.quadrature.weights[body_points]
    integral = float(global_sum(space.comm, weights @ stress[body_points, 0]))
    geometry = space.mesh.geometry
    half_length = global_max(space.comm, geometry.x[geometry.dofmaps[0][body_cells], 0])
    grip_length = global_max(space.comm, geometry.x[:, 0]) - half_length
    return integral / (2 * half_length) / specimen.section(grip_length)
