"""The elastic problem as the methods see it, from our own solve or from a user's."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from dolfinx import fem
from dolfinx.mesh import MeshTags

from fenicsplas._core.aliases import Floats, Mask
from fenicsplas._core.checks import finite_array
from fenicsplas._core.parallel import raise_on_all_ranks
from fenicsplas.errors import InputError, check_choice, warn
from fenicsplas.fem import kinematics
from fenicsplas.fem.adaptivity.error_estimator import ErrorEstimator
from fenicsplas.fem.eigenstrain import Eigenstrain, restrained_stress, users_eigenstrain
from fenicsplas.fem.elastic import ElasticSolution, PartMaterial, by_tag
from fenicsplas.fem.quadrature import Ufl
from fenicsplas.fem.solvers.constraints import Constraints
from fenicsplas.fem.solvers.dirichlet import held_dofs
from fenicsplas.fem.solvers.stiffness import PetscOptions, Stiffness
from fenicsplas.fem.space import DisplacementSpace
from fenicsplas.fem.surface.points import SurfacePoints
from fenicsplas.fem.surface.stress import Tractions, recover_surface_stress, unsustainable_shear
from fenicsplas.fem.user_problem import forms
from fenicsplas.fem.user_problem.implied_loads import ImpliedForces
from fenicsplas.loading.boundary import check_channels
from fenicsplas.loading.channels import independent
from fenicsplas.loading.history import LoadPath, reversals
from fenicsplas.materials.assignment import Materials
from fenicsplas.methods.response import ElasticPoints
from fenicsplas.post.points import Cloud, EvaluationPoints

type Displacements = fem.Function | Mapping[str, fem.Function] | ElasticSolution


class _State(NamedTuple):
    """One channel at f = 1.

    Attributes:
        inside: The stress at the quadrature points.
        solid: The cells' own stress at the surface points.
        applied: The applied traction at the surface points.
        eigenstrain: At the quadrature points and then the surface points; 0 if there is none.
        temperature: The rise at the same points; 0 if there is none.
        held: The surface points on a support.
        fixed: The dofs that are held.
        point_loaded: The nodes that carry a point or line load.
    """

    inside: Floats
    solid: Floats
    applied: Floats
    eigenstrain: Floats | int
    temperature: Floats | int
    held: Mask
    fixed: Mask
    point_loaded: Mask


class Problem:
    """The displacement of each channel, with what is known of its supports and loads. Collective.

    The arguments are those of `PlasticCorrector`.

    Attributes:
        space: The mesh with its space and its elastic constants.
        u: A copy of each displacement, by its channel's name, or under None.
        surface: The surface points.
    """

    def __init__(
        self,
        u: Displacements,
        material: PartMaterial,
        bcs: Sequence[fem.DirichletBC] | None = None,
        cell_tags: MeshTags | None = None,
        model: str | None = None,
        petsc_options: PetscOptions | None = None,
        extra_stiffness: Ufl | None = None,
        load_form: Ufl | Mapping[str, Ufl] | None = None,
        eigenstrain: Any = None,
    ) -> None:
        self._solution = u if isinstance(u, ElasticSolution) else None
        self.u = forms.own_copies(u.u if isinstance(u, ElasticSolution) else u)
        self.space, self._materials = self._body_and_materials(material, cell_tags, model)
        with raise_on_all_ranks(self.space.comm):
            for one in self.u.values():
                finite_array("the displacement", one.x.array)
        self._bcs = bcs if bcs is None or isinstance(bcs, Sequence) else [bcs]
        self._options, self._extra = petsc_options, None
        if extra_stiffness is not None:
            self._extra = forms.restated("extra_stiffness", extra_stiffness, 2, self.space)
            forms.check_extra(self._extra)
        self._load_forms = {
            name: forms.restated("load_form", form, 1, self.space)
            for name, form in self._by_channel("load_form", load_form).items()
        }
        self._eigenstrains: dict[str | None, Eigenstrain | None] = {
            name: users_eigenstrain(self.space, given)
            for name, given in self._by_channel("eigenstrain", eigenstrain).items()
        }
        if self._solution is not None:
            if self._eigenstrains:
                raise InputError("eigenstrain goes with displacements of your own.")
            self._bcs = self._solution.bcs if bcs is None else self._bcs
            self._eigenstrains = {n: one.eigenstrain for n, one in self._solution.records.items()}
            for name, eigenstrain in self._eigenstrains.items():
                if eigenstrain is not None and self._solution.solved(name) is None:
                    raise InputError(
                        "u has changed since it was solved for, and its temperature or initial "
                        "stress has not. Scale the load instead, or solve again."
                    )
        self.surface = SurfacePoints(self.space.quadrature)

    def _by_channel(self, key: str, given: Any) -> dict[str | None, Any]:
        if given is not None and isinstance(given, Mapping) == (None in self.u):
            how = "without a name, as u is" if None in self.u else "by the name of its channel"
            raise InputError(f"give {key} {how}.")
        for name in given if isinstance(given, Mapping) else ():
            check_choice(f"channel of {key}", name, list(map(str, self.u)))
        return {} if given is None else dict(given) if isinstance(given, Mapping) else {None: given}

    def _body_and_materials(
        self, material: PartMaterial, cell_tags: MeshTags | None, model: str | None
    ) -> tuple[DisplacementSpace, Materials]:
        if self._solution is None:
            function_space = next(iter(self.u.values())).function_space
            space = DisplacementSpace(function_space, material, cell_tags, model)  # type: ignore[arg-type]
            return space, space.materials
        space = self._solution.stiffness.space
        materials = space.assign(*by_tag(self._solution.part, material, cell_tags))
        with raise_on_all_ranks(space.comm):
            if model not in (None, space.model) or not all(
                np.array_equal(materials.constant(name), space.materials.constant(name))
                for name in ("E", "nu")
            ):
                raise InputError("E, nu and model must be those of the elastic solve.")
        return space, materials

    @cached_property
    def _constraints(self) -> Constraints:
        solution = self._solution
        if solution and self._bcs is solution.bcs and self._extra is None:
            return solution.stiffness.constraints
        held = held_dofs(self.space, self._bcs or [])
        springs = None if self._extra is None else forms.assemble_springs(self._extra, self.space)
        return Constraints(held, self.space.owned_nodes, springs)

    def stiffness(self, purpose: str) -> Stiffness:
        """Return the problem's stiffness, reusing that of `solve_elastic` if nothing differs."""
        if self._bcs is None:
            raise InputError(f"{purpose} needs bcs, the Dirichlet conditions of the elastic solve.")
        return self._stiffness

    @cached_property
    def _stiffness(self) -> Stiffness:
        ours = self._solution
        if ours and self._bcs is ours.bcs and self._options is None and self._extra is None:
            return ours.stiffness
        return Stiffness(self.space, self._constraints, self._options)

    @cached_property
    def _on_surface(self) -> Materials:
        return self._materials.at(self.surface.cells_and_rows()[0] * self.space.quadrature.per_cell)

    def paired_with(self, load: LoadPath) -> tuple[LoadPath, list[dict[str | None, float]]]:
        """Reduce a load to independent histories, each with a weight for every displacement."""
        check_channels([name for name in self.u if name is not None], load.names)
        names: Sequence[str | None] = load.names or [None]
        for region in self._solution.regions if self._solution else ():
            one = region.boundary
            if one.initial_stress and len(reversals(load.factors[:, names.index(one.channel)])):
                warn("the initial stress follows a load that reverses. Give it a constant channel.")
        path, mixing = independent(load)
        return path, [dict(zip(names, shares, strict=True)) for shares in mixing.T]

    def displacements(self, shares: Sequence[Mapping[str | None, float]]) -> list[fem.Function]:
        """Return a weighted sum of the channels' displacements for each entry of `shares`."""
        sums = [fem.Function(self.space.function_space) for _ in shares]
        for total, own in zip(sums, shares, strict=True):
            total.x.array[:] = sum(share * self.u[name].x.array for name, share in own.items())
        return sums

    def at_points(
        self, load: LoadPath, shares: Sequence[Mapping[str | None, float]], method: str | None
    ) -> tuple[ElasticPoints, EvaluationPoints, list[ErrorEstimator]]:
        """Return the elastic basis at the quadrature points, and then at the surface points.

        Also return the positions of those points, and each history's estimate of the mesh error.

        Args:
            load: The independent histories, from `paired_with`.
            shares: For each of them, the weight of each displacement.
            method: The name of the global method, if one is to follow.
        """
        states = {name: self._state(name, method) for name in self.u}
        mixed = [_mixed(states, one) for one in shares]
        surface, peaks = self.surface, np.abs(load.factors).max(axis=0)
        applied = [peak * one.applied for peak, one in zip(peaks, mixed, strict=True)]
        held = mixed[0].held | unsustainable_shear(applied, surface.normals, self._on_surface)
        each, estimators = zip(
            *(self._surveyed(one._replace(held=held)) for one in mixed), strict=True
        )
        eigenstrain = None
        if any(self._eigenstrains.values()):
            eigenstrain = np.stack([one.eigenstrain + 0 * each[0].stress for one in mixed], axis=1)
        temperature = None
        if any(np.ndim(state.temperature) for state in states.values()):
            size = len(each[0].stress)
            temperature = np.column_stack([np.broadcast_to(one.temperature, size) for one in mixed])
        points = ElasticPoints.under(
            load,
            np.stack([one.stress for one in each], axis=1) if each[1:] else each[0].basis,
            each[0].materials,
            normals=each[0].normals,
            plane_stress=each[0].plane_stress,
            eigenstrain=eigenstrain,
            temperature=temperature,
        )
        where = surface.keys, surface.coordinates, surface.weights, surface.normals
        cloud = Cloud(self.space.comm, *where, held)
        return points, EvaluationPoints(self.space.quadrature.cloud, cloud), list(estimators)

    def estimators(self) -> dict[str | None, ErrorEstimator]:
        """Estimate each channel's mesh error, unless it expands almost freely, without stress."""
        found = {}
        for name in self.u:
            state = self._state(name, None)
            estimator, stiffest = (
                self._surveyed(state)[1],
                self._materials.constant("E").max(initial=0),
            )
            if estimator.facets.stress.max() > 0.05 * max(
                self.space.comm.allgather(stiffest * np.abs(state.eigenstrain).max(initial=0))
            ):
                found[name] = estimator
        return found

    def _surveyed(self, state: _State) -> tuple[ElasticPoints, ErrorEstimator]:
        space, surface, materials = self.space, self.surface, self._on_surface
        outer = recover_surface_stress(
            space, surface, materials, state.solid, Tractions(state.applied, state.held)
        )
        points = ElasticPoints(
            np.concatenate([state.inside, outer.stress]),
            Materials(materials.members, np.append(self._materials.index, materials.index)),
            surface.normals * ~state.held[:, None],
            space.model == "plane_stress",
        )
        estimator = ErrorEstimator(space, surface, points, outer, state.fixed, state.point_loaded)
        if self._solution is not None:
            estimator.mark_singular(self._solution.singular_at)
        return points, estimator

    def _state(self, name: str | None, method: str | None) -> _State:
        space, surface, u = self.space, self.surface, self.u[name]
        solved = self._solution.solved(name) if self._solution else None
        stress = (
            space.stress_at_points(u) if solved is None or solved.stress is None else solved.stress
        )
        mesh, dofs = kinematics.tabulate(space, surface), u.x.array.reshape(-1, space.dim)
        solid = self._on_surface.stress(kinematics.strain(mesh, dofs, np.arange(surface.size)))
        eigenstrain: Floats | int = 0
        temperature: Floats | int = 0
        if (free := self._eigenstrains.get(name)) is not None:
            inside, outside = free(space.quadrature), free(surface)
            stress = stress - restrained_stress(space, space.materials, inside.strain)
            solid -= restrained_stress(space, self._on_surface, outside.strain)
            eigenstrain = np.concatenate([inside.strain, outside.strain])
            if inside.temperature is not None and outside.temperature is not None:
                temperature = np.concatenate([inside.temperature, outside.temperature])
        if name in self._load_forms:
            stiffness, form = self.stiffness("load_form"), self._load_forms[name]
            forms.check_against_loads(form, stiffness, u, stress, free)
        fixed = self._fixed
        if solved is not None and fixed is not None:
            held = (
                fixed[surface.nodes(space.function_space)]
                .all(axis=1)
                .any(axis=1)
                .repeat(surface.per_group)
            )
            applied, point_loaded = solved.loads.tractions(surface), solved.loads.point_loaded
            return _State(
                stress, solid, applied, eigenstrain, temperature, held, fixed, point_loaded
            )
        forces = ImpliedForces(space, surface, dofs, stress, fixed)
        applied, held = forces.tractions(solid)
        if name not in self._load_forms and self._solution is None:
            forces.warn_of_thermal_strain(solid)
            if method is not None:
                forces.warn_of_hidden_supports(method)
        return _State(
            stress,
            solid,
            applied,
            eigenstrain,
            temperature,
            held,
            forces.fixed,
            forces.point_loaded,
        )

    @cached_property
    def _fixed(self) -> Mask | None:
        """The dofs that supports and springs act on, if that is known."""
        with suppress(InputError):  # the local rules can do without bcs, so ignore unusable ones
            if self._bcs is not None:
                return self._constraints.supported
        return None


def _mixed(states: Mapping[str | None, _State], shares: Mapping[str | None, float]) -> _State:
    """Return a weighted sum of states. A point or dof that is held in any is held in the sum."""
    if list(shares.values()) == [1] and len(states) == 1:
        return next(iter(states.values()))
    sums = (sum(share * states[name][i] for name, share in shares.items()) for i in range(5))
    held = np.any([one.held for one in states.values()], axis=0)
    fixed = np.any([one.fixed for one in states.values()], axis=0)
    point_loaded = np.any(
        [states[n].point_loaded & (share != 0) for n, share in shares.items()], axis=0
    )
    return _State(*sums, held, fixed, point_loaded)  # type: ignore[call-arg, arg-type]
