"""The front door: an elastic solution goes in, and elasto-plastic fields come out."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.mesh import MeshTags

from fenicsplas._core.aliases import Floats
from fenicsplas._core.checks import finite_array, positive_number, whole_number
from fenicsplas._core.parallel import together
from fenicsplas._core.progress import Progress
from fenicsplas.assessment import Assessment
from fenicsplas.errors import CollapseError, InputError, check_choice
from fenicsplas.fatigue.averaging import ball_average
from fenicsplas.fatigue.life import Life
from fenicsplas.fatigue.settings import Fatigue
from fenicsplas.fem.body import Body
from fenicsplas.fem.elastic import ElasticSolution, PartMaterial, by_tag
from fenicsplas.fem.output import FieldWriter, displacement_at
from fenicsplas.fem.stiffness import PetscOptions, Stiffness
from fenicsplas.io.staging import staged
from fenicsplas.io.xdmf_index import INCOMPLETE
from fenicsplas.loading.load import Load, Steps, check_load
from fenicsplas.local.correct import checked_stress
from fenicsplas.local.pointwise import PointwiseResponse
from fenicsplas.materials.assignment import Materials
from fenicsplas.post.confinement import warn_if_widespread
from fenicsplas.post.hot_spots import HotSpot
from fenicsplas.post.probes import History
from fenicsplas.results.cloud import Cloud
from fenicsplas.results.fields import checked, names
from fenicsplas.results.response import METHODS, RULES, Response
from fenicsplas.results.series import checked_steps

NO_PLANE_STRESS = "the {} method does not solve plane stress. Use a local rule, or mesh in 3D."


class PlasticCorrector:
    """Elasto-plastic fields along a load, from the elastic solution at f = 1.

    The constructor and every method are collective. Nothing is solved until a field is asked for.

    Args:
        u: The elastic displacement at f = 1, which is copied; or the result of `solve_elastic`,
            whose conditions and preconditioner are then reused.
        material: One material, or one per value of `cell_tags`, or, with the result of
            `solve_elastic`, one per volume group's name.
        load: The history of f.
        method: "neuber", "glinka", "equilibrated" or "reference".
        bcs: The Dirichlet conditions of the elastic problem. The last two methods need them,
            and nothing else: the loads are implied by `u`.
        cell_tags: For materials that are given by tag.
        model: For a 2D mesh: "plane_strain", "plane_stress" or "axisymmetric".
        memory: For the local rules, as in `correct`.
        keep: Steps that a global method keeps as it passes them. It always keeps the last one,
            and marches from the start again for any other step that it has passed.
        substeps: The increments of a global method along the load's longest branch.
        tolerance: Of its Newton iterations, relative to the plastic flow of an increment.
        petsc_options: Options of its preconditioner, which win over ours.
        progress: Whether rank 0 shows the progress of long work.

    Attributes:
        mesh: The mesh of `u`.
        load: As given.
        method: As given.
    """

    def __init__(
        self,
        u: fem.Function | ElasticSolution,
        material: PartMaterial,
        load: Load,
        method: str = "neuber",
        bcs: Sequence[fem.DirichletBC] | None = None,
        *,
        cell_tags: MeshTags | None = None,
        model: str | None = None,
        memory: bool = True,
        keep: Steps = (),
        substeps: int | None = None,
        tolerance: float | None = None,
        petsc_options: PetscOptions | None = None,
        progress: bool = True,
    ) -> None:
        check_choice("method", method, METHODS)
        check_load(load)
        self.load, self.method = load, method
        self.body, materials = _body_and_materials(u, material, cell_tags, model)
        self.mesh, self.quadrature = self.body.mesh, self.body.quadrature
        visible, kept = progress and self.mesh.comm.rank == 0, load.select(keep)
        self.elastic_displacement = (u.u if isinstance(u, ElasticSolution) else u).copy()
        self.elastic_displacement.x.scatter_forward()
        with together(self.mesh.comm):
            finite_array("the displacement", self.elastic_displacement.x.array)
        if isinstance(u, ElasticSolution):
            stress = u.stress()
        else:
            stress = self.body.stress_at_points(self.elastic_displacement)

        self.response: Response
        if method in RULES:
            self.response = PointwiseResponse(stress, materials, load, method, memory)
        else:
            from fenicsplas.fem.plastic import methods

            self.response = methods.create(
                method,
                self._stiffness(u, bcs, petsc_options),
                stress,
                materials,
                load,
                None if substeps is None else whole_number("substeps", substeps, 1),
                None if tolerance is None else positive_number("tolerance", tolerance),
                kept,
                Progress(method, visible),
            )
        with together(self.mesh.comm):
            for member, points in materials.groups():
                checked_stress(self.response.elastic_von_mises[points], member.sigma_y, load)
        self.assessment = Assessment(self.response, self.cloud, visible)
        if method in RULES:
            warn_if_widespread(self.cloud, self.response, method)

    def _stiffness(
        self,
        u: fem.Function | ElasticSolution,
        bcs: Sequence[fem.DirichletBC] | None,
        petsc_options: PetscOptions | None,
    ) -> Stiffness:
        if self.body.model == "plane_stress":
            raise InputError(NO_PLANE_STRESS.format(self.method))
        if isinstance(u, ElasticSolution):
            if (bcs is None or bcs is u.bcs) and petsc_options is None:
                return u.stiffness
            bcs = u.bcs if bcs is None else bcs
        if bcs is None:
            raise InputError(
                f"the {self.method} method needs bcs, the Dirichlet conditions of the elastic "
                "solve."
            )
        return Stiffness(self.body, bcs if isinstance(bcs, Sequence) else [bcs], petsc_options)

    @property
    def cloud(self) -> Cloud:
        """The quadrature points of the owned cells, with their positions and volumes."""
        return self.quadrature.cloud

    @property
    def statistics(self) -> dict[str, Any]:
        """What a global method has done so far, such as "linear_solves"."""
        return self.response.statistics()

    def field(
        self, name: str, step: int = -1, *, cycle: int | None = None, space: str = "points"
    ) -> fem.Function:
        """Return a field as a new Function, with its ghosts up to date.

        Args:
            name: "p", "von_mises", "stress", "strain", "plastic_strain", "back_stress" or
                "displacement", at a step; "delta_p", "dissipation" or "plastic_work", over a
                period; "elastic_von_mises"; or the paper's "projected_stress", "xi" and
                "xi_rel", at a step. Tensors have the shape (3, 3).
            step: An index of `load.values`.
            cycle: The period, counted from 1. By default the last one, or the whole history if
                it is not periodic.
            space: "points" for the quadrature space, "cells" for volume-weighted means in DG0,
                or "nodes" for a projection on linear elements. The displacement is always in
                the space of `u`.

        Raises:
            SolveError: If the load is beyond collapse. The message has the last converged load.
        """
        check_choice("space", space, ("points", "cells", "nodes"))
        if name == "displacement":
            return displacement_at(self.assessment.snapshot(step), self.elastic_displacement)
        return self.quadrature.function(self.values(name, step, cycle=cycle), name, space)

    def values(self, name: str, step: int = -1, *, cycle: int | None = None) -> Floats:
        """Return a field as a new array, with one row per quadrature point of the owned cells."""
        check_choice("field", name, names())
        if name == "displacement":
            return self.quadrature.evaluate(self.field(name, step))
        return self.assessment.values(name, step, cycle)

    def fatigue(self, settings: Fatigue) -> Life[fem.Function]:
        """Return the life, as Functions on the quadrature space, and the weakest-link figures."""
        found: Any = self.assessment.life(settings)
        return replace(
            found, **{n: self.quadrature.function(v, n) for n, v in found.fields().items()}
        )

    def average(self, function: fem.Function, radius: float) -> fem.Function:
        """Return a scalar Function's volume average within a radius of each quadrature point."""
        values = self.quadrature.values_of(function)
        if values.ndim != 1:
            raise InputError(f"only a scalar can be averaged, and {function.name!r} is none.")
        averaged = ball_average(self.cloud, values, positive_number("radius", radius))
        return self.quadrature.function(averaged, f"{function.name}_averaged")

    def hot_spots(
        self,
        count: int = 5,
        *,
        life: fem.Function | None = None,
        separation: float | None = None,
        nominal_stress: float | None = None,
    ) -> list[HotSpot]:
        """Return separate critical places, the worst first.

        Args:
            count: The most to return.
            life: Ranks them. Without it `delta_p` does, and then the elastic stress.
            separation: The least distance between two; by default 4 % of the part's diagonal.
            nominal_stress: What stress concentrations refer to; by default the mean elastic von
                Mises stress of the part.
        """
        lives = None if life is None else self.quadrature.values_of(life)
        found = self.assessment.hot_spots(count, lives, separation, nominal_stress)
        return [spot for _, spot in found]

    def probe(self, position: Sequence[float]) -> History:
        """Return the history, at every step, of the quadrature point nearest to a position."""
        return self.assessment.history(self.assessment.nearest(position))

    def proportional_share(self, steps: Steps = "all", limit: float = 0.15) -> Floats:
        """Return the share of points whose `xi_rel` is below a limit, at steps in rising order.

        As in the paper, all points count. The local rules give 1 by construction.
        """
        return self.assessment.proportional_share(steps, limit)

    def write(
        self,
        path: str | Path,
        fields: Sequence[str] | None = None,
        steps: Steps = "last",
        *,
        cycle: int | None = None,
        points: bool = False,
        functions: Sequence[fem.Function] = (),
    ) -> None:
        """Write one XDMF time series of cell means. Earlier files stay whole until it is done.

        Args:
            path: Ends in .xdmf. The data go beside it, into .h5.
            fields: By default all of them.
            steps: "last", "peaks", "all", or indices of `load.values`.
            cycle: As in `field`.
            points: Whether to write the quadrature points too, unsmoothed: into points.xdmf
                beside results.xdmf, and into NAME_points.xdmf beside any other NAME.xdmf.
            functions: More Functions on this mesh, such as a life, which every step carries.

        Raises:
            SolveError: If the load is beyond collapse. What was reached is then in
                NAME.incomplete.xdmf.
        """
        path, chosen = Path(path), checked_steps(self.load, steps)
        listed = checked(fields)
        if path.suffix != ".xdmf" or ":" in path.name:
            raise InputError(f"{path}: the name must end in .xdmf, and hold no colon.")
        extra = {function.name: self.quadrature.values_of(function) for function in functions}
        if len({*listed, *extra}) < len(listed) + len(functions):
            raise InputError("each of the functions needs a name that no other field has.")
        elastic = self.elastic_displacement if "displacement" in listed else None
        with staged(path.parent, self.mesh.comm) as staging:
            writer = partial(
                FieldWriter, self.quadrature, staging.path / path.name, points, elastic
            )
            try:
                self.assessment.write(writer, chosen, listed, cycle, extra)
            except CollapseError as error:
                if self.response.last_converged is None:
                    raise
                staging.publish()
                raise error.written_to(path.with_stem(path.stem + INCOMPLETE)) from None
            staging.publish()


def _body_and_materials(
    u: fem.Function | ElasticSolution,
    material: PartMaterial,
    cell_tags: MeshTags | None,
    model: str | None,
) -> tuple[Body, Materials]:
    if isinstance(u, fem.Function):
        body = Body(u.function_space, material, cell_tags, model)  # type: ignore[arg-type]
        return body, body.materials
    if not isinstance(u, ElasticSolution):
        raise InputError(f"u must be a dolfinx Function, not {type(u).__name__}.")
    body = u.stiffness.body
    materials = body.assign(*by_tag(u.part, material, cell_tags))
    with together(body.comm):
        if model not in (None, body.model) or not all(
            np.array_equal(materials.constant(name), body.materials.constant(name))
            for name in ("E", "nu")
        ):
            raise InputError("E, nu and model must be those of the elastic solve.")
    return body, materials
