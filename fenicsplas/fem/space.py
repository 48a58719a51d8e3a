"""A displacement space with its materials: strain, stiffness and quadrature."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem, la
from dolfinx.mesh import MeshTags

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.parallel import global_min, raise_on_all_ranks
from fenicsplas.errors import InputError, check_choice
from fenicsplas.fem.quadrature import Quadrature, Ufl
from fenicsplas.materials.assignment import Materials
from fenicsplas.materials.material import Material, law_of

type MaterialChoice = Material | Mapping[int, Material]

MODELS_2D = ("plane_strain", "plane_stress", "axisymmetric")


class DisplacementSpace:
    """The discretised solid that every solver works on. Collective.

    Args:
        space: A vector Lagrange space with one component per dimension.
        material: One material, or one for each value of `cell_tags`.
        cell_tags: Needed with several materials.
        model: For a 2D mesh, one of `MODELS_2D`. In axisymmetry x is the radius, y the axis,
            and zz of a tensor the hoop component.
    """

    def __init__(
        self,
        function_space: fem.FunctionSpace,
        material: MaterialChoice,
        cell_tags: MeshTags | None = None,
        model: str | None = None,
    ) -> None:
        self.function_space, self.mesh, self.comm = (
            function_space,
            function_space.mesh,
            function_space.mesh.comm,
        )
        self.model, self.dim = model, self.mesh.topology.dim
        self._check()
        self.degree: int = function_space.ufl_element().embedded_subdegree
        self.quadrature = Quadrature(self.mesh, self.degree, revolved=model == "axisymmetric")
        self.materials = self.assign(material, cell_tags)

    def assign(self, material: MaterialChoice, cell_tags: MeshTags | None) -> Materials:
        """Return the material of each quadrature point. Collective."""
        with raise_on_all_ranks(self.comm):
            members, of_cell = _assign(material, cell_tags, self.quadrature.cells)
        return Materials(members, of_cell.repeat(self.quadrature.per_cell))

    def _check(self) -> None:
        dim = self.dim
        if np.dtype(default_scalar_type) != np.float64 or self.mesh.geometry.x.dtype != np.float64:
            raise InputError("fenicsplas needs dolfinx, and the mesh, in real double precision.")
        if dim < 2 or self.mesh.geometry.dim != dim:
            raise InputError("the mesh must be a solid, or a plane section with two coordinates.")
        if tuple(self.function_space.value_shape) != (dim,) or self.function_space.dofmap.bs != dim:
            raise InputError(
                f"the displacement must be a Function with {dim} components on a space of its "
                f"own, but its shape is {tuple(self.function_space.value_shape)}."
            )
        if dim == 3 and self.model is not None:
            raise InputError(f"model = {self.model!r} is for 2D meshes, and this mesh is 3D.")
        if dim == 2 and self.model is None:
            raise InputError(f"the mesh is 2D, so set model to one of: {', '.join(MODELS_2D)}.")
        if dim == 2:
            check_choice("model", self.model, MODELS_2D)
        if self.model == "axisymmetric":
            radius = self.mesh.geometry.x[:, 0]
            if global_min(self.comm, radius) < 1e-8 * global_min(self.comm, -np.abs(radius)):
                raise InputError("in axisymmetry x is the radius, but the mesh reaches x < 0.")

    @property
    def owned_nodes(self) -> int:
        """The number of nodes that this rank owns. They come before its ghosts."""
        return int(self.function_space.dofmap.index_map.size_local)

    @property
    def strain_degree(self) -> int:
        """The polynomial degree of the strain within a straight cell."""
        return self.degree - 1 if self.mesh.ufl_cell().is_simplex else self.degree

    @cached_property
    def node_coordinates(self) -> Floats:
        """Shape (nodes, 3), ghosts included."""
        return np.asarray(self.function_space.tabulate_dof_coordinates())

    @cached_property
    def _lame(self) -> tuple[Ufl, Ufl]:
        """Lambda and mu, as Constants or cell-wise Functions."""
        table = np.array([(m.bulk_modulus - 2 * m.mu / 3, m.mu) for m in self.materials.members])
        if len(table) == 1:
            both = fem.Constant(self.mesh, table[0])
        else:
            of_cell = self.materials.index[:: self.quadrature.per_cell]
            both = self.quadrature.on_cells(table[of_cell], "lame")
        return both[0], both[1]

    def strain(self, u: Ufl) -> Ufl:
        """Return the small strain of a displacement, as a UFL vector in Mandel's notation."""
        g, half = ufl.grad(u), math.sqrt(0.5)
        xy = half * (g[0, 1] + g[1, 0])
        if self.dim == 3:
            yz, xz = half * (g[1, 2] + g[2, 1]), half * (g[0, 2] + g[2, 0])
            return ufl.as_vector([g[0, 0], g[1, 1], g[2, 2], yz, xz, xy])
        zz: Ufl = 0
        if self.model == "axisymmetric":
            zz = u[0] / ufl.SpatialCoordinate(self.mesh)[0]
        elif self.model == "plane_stress":
            lam, mu = self._lame
            zz = -lam / (lam + 2 * mu) * (g[0, 0] + g[1, 1])
        return ufl.as_vector([g[0, 0], g[1, 1], zz, 0, 0, xy])

    def stiffness_form(self) -> Ufl:
        """Return the bilinear form of linear elasticity."""
        u, v = (
            self.strain(ufl.TrialFunction(self.function_space)),
            self.strain(ufl.TestFunction(self.function_space)),
        )
        lam, mu = self._lame
        return self.quadrature.integral(lam * _trace(u) * _trace(v) + 2 * mu * ufl.dot(u, v))

    def stiffness_diagonal(self) -> Floats:
        """Return the diagonal of the stiffness, at the owned dofs. Collective."""
        matrix = fem.assemble_matrix(fem.form(self.stiffness_form()))
        matrix.scatter_reverse()
        return np.asarray(matrix.to_scipy().diagonal())

    def stress_at_points(self, u: fem.Function) -> Floats:
        """Return the elastic stress of a displacement, with shape (points, 6). Collective."""
        return self.materials.stress(self.quadrature.evaluate(self.strain(u)))

    def with_ghosts(self, owned: Floats) -> Floats:
        """Append the ghost values to the owned dofs of a displacement. Collective."""
        vector = la.vector(self.function_space.dofmap.index_map, self.dim)
        vector.array[: len(owned)] = owned
        vector.scatter_forward()
        return np.array(vector.array)


def _trace(tensor: Ufl) -> Ufl:
    return tensor[0] + tensor[1] + tensor[2]


def _assign(
    material: MaterialChoice, cell_tags: MeshTags | None, cells: int
) -> tuple[tuple[Material, ...], Ints]:
    """Return the distinct materials, and the index of each owned cell's material."""
    if not isinstance(material, Mapping):
        law_of(material)
        return (material,), np.zeros(cells, dtype=np.int32)
    if cell_tags is None or cell_tags.dim != cell_tags.topology.dim:
        raise InputError("a material for each cell tag needs cell_tags, the MeshTags of the cells.")
    index = np.full(cells, -1, dtype=np.int32)
    for number, (tag, member) in enumerate(material.items()):
        law_of(member)
        tagged = cell_tags.indices[cell_tags.values == tag]
        index[tagged[tagged < cells]] = number
    if (index < 0).any():
        left_out = cell_tags.values[np.isin(cell_tags.indices, np.flatnonzero(index < 0))]
        which = f"with the tag {left_out[0]}" if left_out.size else "without a tag"
        raise InputError(f"the cells {which} have no material. Tags with one: {list(material)}.")
    return tuple(material.values()), index
