"""A displacement space with its materials: strain, stiffness and quadrature."""

import math
from functools import cached_property

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem, la
from dolfinx.mesh import MeshTags

from fenicsplas._core.aliases import Floats
from fenicsplas._core.parallel import global_max, global_min
from fenicsplas.errors import InputError, check_choice
from fenicsplas.fem.material_assignment import PartMaterial, assign_materials
from fenicsplas.fem.part import Part
from fenicsplas.fem.point_set import PointSet
from fenicsplas.fem.quadrature import Quadrature, Ufl
from fenicsplas.materials.assignment import Materials

MODELS_2D = ("plane_strain", "plane_stress", "axisymmetric")


class DisplacementSpace:
    """The discretised solid that every solver works on. Collective.

    Args:
        function_space: A vector Lagrange space with one component per dimension.
        material: One material, or one for each value of `cell_tags` or each group of `part`.
        cell_tags: For materials that are given by tag.
        model: For a 2D mesh, one of `MODELS_2D`. In axisymmetry x is the radius, y the axis,
            and zz of a tensor the hoop component.
        part: For materials that are given by group.

    Attributes:
        materials: The material of each quadrature point.
    """

    def __init__(
        self,
        function_space: fem.FunctionSpace,
        material: PartMaterial,
        cell_tags: MeshTags | None = None,
        model: str | None = None,
        part: Part | None = None,
    ) -> None:
        self.function_space = function_space
        self.mesh = function_space.mesh
        self.comm = self.mesh.comm
        self.dim = self.mesh.topology.dim
        self.model = model
        self._check()
        self.degree: int = function_space.ufl_element().embedded_subdegree
        self.quadrature = Quadrature(self.mesh, self.degree, revolved=model == "axisymmetric")
        self.materials = assign_materials(self.quadrature, material, cell_tags, part)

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
            if global_min(self.comm, radius) < -1e-8 * global_max(self.comm, np.abs(radius)):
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
        members = self.materials.members
        table = np.array([(metal.bulk_modulus - 2 * metal.mu / 3, metal.mu) for metal in members])
        if len(table) == 1:
            lame = fem.Constant(self.mesh, table[0])
        else:
            by_cell = table[self.materials.index[:: self.quadrature.per_cell]]
            lame = self.quadrature.on_cells(by_cell, "lame")
        return lame[0], lame[1]

    def materials_at(self, points: PointSet, materials: Materials | None = None) -> Materials:
        """Return the material of some points, which is that of their cells.

        Args:
            points: The points.
            materials: The material of each quadrature point, if it is not the solid's own.
        """
        cells, _ = points.cells_and_rows()
        materials = self.materials if materials is None else materials
        return materials.at(cells * self.quadrature.per_cell)

    def strain(self, u: Ufl) -> Ufl:
        """Return the small strain of a displacement, as a UFL vector in Mandel's notation."""
        g = ufl.grad(u)
        root_half = math.sqrt(0.5)
        xy = root_half * (g[0, 1] + g[1, 0])
        if self.dim == 3:
            yz = root_half * (g[1, 2] + g[2, 1])
            xz = root_half * (g[0, 2] + g[2, 0])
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
        u = self.strain(ufl.TrialFunction(self.function_space))
        v = self.strain(ufl.TestFunction(self.function_space))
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
