"""The elastic problem as the methods see it, from our own solve or from a user's."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
from dolfinx import fem
from dolfinx.mesh import MeshTags

from fenicsplas._core.aliases import Mask
from fenicsplas._core.checks import finite_array
from fenicsplas._core.parallel import together
from fenicsplas.errors import InputError
from fenicsplas.fem import kinematics, user_forms
from fenicsplas.fem.body import Body
from fenicsplas.fem.conditions import applied_tractions
from fenicsplas.fem.dirichlet import held_dofs
from fenicsplas.fem.elastic import ElasticSolution, PartMaterial, by_tag
from fenicsplas.fem.implied import ImpliedForces
from fenicsplas.fem.quadrature import Ufl
from fenicsplas.fem.stiffness import PetscOptions, Stiffness
from fenicsplas.fem.surface import Tractions, skin_of, with_sustainable_shear
from fenicsplas.fem.surface_points import SurfacePoints
from fenicsplas.fem.survey import Survey
from fenicsplas.materials.assignment import Materials
from fenicsplas.results.cloud import Cloud, Sites
from fenicsplas.results.response import ElasticPoints


class Problem:
    """A displacement at f = 1, with all that is known of its supports and loads. Collective.

    The arguments are those of `PlasticCorrector`.

    Attributes:
        body: The mesh with its space and its elastic constants.
        u: A copy of the displacement.
        surface: The surface points.
    """

    def __init__(
        self,
        u: fem.Function | ElasticSolution,
        material: PartMaterial,
        bcs: Sequence[fem.DirichletBC] | None = None,
        cell_tags: MeshTags | None = None,
        model: str | None = None,
        petsc_options: PetscOptions | None = None,
        extra_stiffness: Ufl | None = None,
        load_form: Ufl | None = None,
    ) -> None:
        self._solution = u if isinstance(u, ElasticSolution) else None
        self.u = _own_copy(u.u if isinstance(u, ElasticSolution) else u)
        self.body, self._materials = self._body_and_materials(material, cell_tags, model)
        with together(self.body.comm):
            finite_array("the displacement", self.u.x.array)
        self._bcs = bcs if bcs is None or isinstance(bcs, Sequence) else [bcs]
        if self._solution is not None and bcs is None:
            self._bcs = self._solution.bcs
        self._options, self._extra, self._load_form = petsc_options, None, None
        if extra_stiffness is not None:
            self._extra = user_forms.restated("extra_stiffness", extra_stiffness, 2, self.body)
            user_forms.check_extra(self._extra)
        if load_form is not None:
            self._load_form = user_forms.restated("load_form", load_form, 1, self.body)
        self.surface = SurfacePoints(self.body.quadrature)

    def _body_and_materials(
        self, material: PartMaterial, cell_tags: MeshTags | None, model: str | None
    ) -> tuple[Body, Materials]:
        if self._solution is None:
            body = Body(self.u.function_space, material, cell_tags, model)  # type: ignore[arg-type]
            return body, body.materials
        body = self._solution.stiffness.body
        materials = body.assign(*by_tag(self._solution.part, material, cell_tags))
        with together(body.comm):
            if model not in (None, body.model) or not all(
                np.array_equal(materials.constant(name), body.materials.constant(name))
                for name in ("E", "nu")
            ):
                raise InputError("E, nu and model must be those of the elastic solve.")
        return body, materials

    @cached_property
    def _springs(self) -> Mask | None:
        return None if self._extra is None else user_forms.spring_dofs(self._extra, self.body)

    def stiffness(self, purpose: str) -> Stiffness:
        """Return the matrix of the problem; that of our own solve, if nothing differs."""
        if self._bcs is None:
            raise InputError(f"{purpose} needs bcs, the Dirichlet conditions of the elastic solve.")
        return self._stiffness

    @cached_property
    def _stiffness(self) -> Stiffness:
        ours = self._solution
        if ours and self._bcs is ours.bcs and self._options is None and self._extra is None:
            return ours.stiffness
        return Stiffness(self.body, self._bcs or [], self._options, self._extra, self._springs)

    def at_points(self, peak: float, method: str | None) -> tuple[ElasticPoints, Sites, Survey]:
        """Return the elastic state at the quadrature points, and then at the surface points.

        With it come those points, and the survey of the mesh's error.

        Args:
            peak: The largest load factor.
            method: The name of the global method, if one is to follow.
        """
        body, surface, rule = self.body, self.surface, self.body.quadrature
        solved = self._solution.solved() if self._solution else None
        stress = None if solved is None else solved.stress
        stress = body.stress_at_points(self.u) if stress is None else stress
        if self._load_form is not None:
            user_forms.check_against_loads(
                self._load_form, self.stiffness("load_form"), self.u, stress
            )
        materials = self._materials.at(surface.places()[0] * rule.per_cell)
        mesh, u = kinematics.kinematics_of(body, surface), self.u.x.array.reshape(-1, body.dim)
        solid = materials.stress(kinematics.strain(mesh, u, np.arange(surface.size)))
        fixed = self._fixed()
        if solved is None or fixed is None:
            forces = ImpliedForces(body, surface, u, stress, fixed)
            tractions, fixed, pricked = forces.tractions(solid), forces.fixed, forces.pricked
            if self._load_form is None and self._solution is None:
                forces.warn_of_thermal_strain(solid)
                if method is not None:
                    forces.warn_of_hidden_supports(method)
        else:
            held = fixed[surface.nodes(body.space)].all(axis=1).any(axis=1)
            applied = applied_tractions(surface, solved.loads.on_faces)
            tractions, pricked = (
                Tractions(applied, held.repeat(surface.per_group)),
                solved.loads.pricked,
            )

        tractions = with_sustainable_shear(tractions, surface.normals, materials, peak)
        skin, held = skin_of(body, surface, materials, solid, tractions), tractions.held
        normals, plane_stress = surface.normals * ~held[:, None], body.model == "plane_stress"
        everywhere = Materials(materials.members, np.append(self._materials.index, materials.index))
        cloud = Cloud(
            body.comm, surface.keys, surface.coordinates, surface.weights, surface.normals, held
        )
        points = ElasticPoints(
            np.concatenate([stress, skin.stress]), everywhere, normals, plane_stress
        )
        survey = Survey(body, surface, points, skin, fixed, pricked)
        if self._solution is not None:
            survey.mark(self._solution.singular_at)
        return points, Sites(rule.cloud, cloud), survey

    def _fixed(self) -> Mask | None:
        """Tell which dofs supports and springs act on, if that is known."""
        with suppress(InputError):  # the local rules take any bcs, since they can do without
            if self._bcs is not None:
                held = held_dofs(self.body, self._bcs)
                return held if self._springs is None else held | self._springs
        return None


def _own_copy(u: fem.Function) -> fem.Function:
    """Copy a displacement, or the displacement's part of a mixed Function."""
    if not isinstance(u, fem.Function):
        raise InputError(f"u must be a dolfinx Function, not {type(u).__name__}.")
    copy = u.collapse() if len(u.function_space.component()) else u.copy()
    copy.x.scatter_forward()
    return copy
