"""Result files, written by all ranks: dolfinx writes the HDF5 and we write its index."""

import re
import xml.etree.ElementTree as ET
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from dolfinx import fem, io, mesh

from fenicsplas._core.aliases import Floats
from fenicsplas._core.parallel import on_root
from fenicsplas.errors import InputError
from fenicsplas.fem.quadrature import Quadrature, cell_function
from fenicsplas.io.xdmf_index import INCOMPLETE, KEYS, VOLUMES, Item, fields_of, mesh_of
from fenicsplas.results.fields import describe
from fenicsplas.results.response import Snapshot

_BATCH = 100  # dolfinx saves its whole XML after every function, so that is restarted often


class FieldWriter:
    """A `Writer` of cell means, and on request of the raw points too. Every method is collective.

    Args:
        quadrature: The points.
        path: The file of the cell means.
        points: Whether to write the point cloud too.
        elastic: The elastic displacement, if the field `displacement` is wanted.
    """

    def __init__(
        self,
        quadrature: Quadrature,
        path: Path,
        points: bool = False,
        elastic: fem.Function | None = None,
    ) -> None:
        self._quadrature, self._elastic = quadrature, elastic
        self._cells, self._points = _Series(quadrature.mesh, path), None
        keys = quadrature.keys.astype(np.float64)
        self._cells.add_values(KEYS, keys[:: quadrature.per_cell] // quadrature.per_cell, True)
        self._cells.add_values(VOLUMES, quadrature.cell_volumes, True)
        self._files = [self._cells]
        if points:
            name = "points" if path.stem == "results" else f"{path.stem}_points"
            cloud = mesh.create_point_mesh(quadrature.comm, np.array(quadrature.coordinates))
            self._points = _Series(cloud, path.with_stem(name))
            self._points.add_values(KEYS, keys, True)
            self._points.add_values(VOLUMES, quadrature.weights, True)
            self._files.append(self._points)

    def start_step(self, snapshot: Snapshot, time: float) -> None:
        """Begin a step."""
        for file in self._files:
            file.times.append(time)
        if self._elastic is not None:
            self._cells.add_nodal("displacement", displacement_at(snapshot, self._elastic))

    def add(self, name: str, values: Floats, constant: bool = False) -> None:
        """Add a field to the current step."""
        means = describe(name).averaged(self._quadrature.cell_means, values)
        self._cells.add_values(name, means, constant)
        if self._points is not None:
            self._points.add_values(name, values, constant)

    def add_constant(self, name: str, values: Floats) -> None:
        """Add a field that every step carries. It is stored once."""
        self.add(name, values, constant=True)

    def close(self) -> None:
        """Finish the files."""
        for file in self._files:
            file.close(complete=True)

    def stop(self, keep: bool) -> None:
        """Finish the files with "incomplete" in their names, or else remove them."""
        for file in self._files:
            if keep:
                file.close(complete=False)
            else:
                file.discard()


def displacement_at(snapshot: Snapshot, elastic: fem.Function) -> fem.Function:
    """Return f times the elastic displacement, plus the method's correction. Rank-local."""
    u = fem.Function(elastic.function_space, name="displacement")
    u.x.array[:] = snapshot.load_factor * elastic.x.array
    if snapshot.correction is not None:
        u.x.array[:] += snapshot.correction.ravel()
    return u


class _Series:
    """One pair of files."""

    def __init__(self, domain: mesh.Mesh, path: Path) -> None:
        self._mesh, self._path = domain, path
        self.times: list[float] = []
        self._spaces: dict[tuple[object, ...], fem.FunctionSpace] = {}
        self._names: dict[str, str] = {}
        self._constants: set[str] = set()
        self._stored: list[tuple[float, dict[str, Item]]] = []
        self._added = 0
        with self._disk_errors(), io.XDMFFile(domain.comm, path, "w") as file:
            file.write_mesh(domain)
        self._mesh_only = on_root(domain.comm, path.read_bytes) or b""
        self._file = io.XDMFFile(domain.comm, path, "a")

    @contextmanager
    def _disk_errors(self) -> Iterator[None]:
        try:
            yield
        except RuntimeError as error:
            raise InputError(
                f"{self._path.parent.parent}: this folder cannot be written ({error}). "
                "Is the disk full?"
            ) from error

    def _space(self, *element: object) -> fem.FunctionSpace:
        if element not in self._spaces:
            self._spaces[element] = fem.functionspace(self._mesh, element)
        return self._spaces[element]

    def add_values(self, name: str, values: Floats, constant: bool) -> None:
        space = self._space("DG", 0, values.shape[1:] or None)
        self._add(name, cell_function(space, values, name), constant)

    def add_nodal(self, name: str, function: fem.Function) -> None:
        """XDMF holds nodal fields at the degree of the geometry alone."""
        order, source = self._mesh.geometry.cmaps[0].degree, function.function_space
        if source.ufl_element().embedded_subdegree != order:
            fitting = fem.Function(self._space("Lagrange", order, tuple(source.value_shape)))
            fitting.interpolate(function)
            function = fitting
        self._add(name, function, False)

    def _add(self, name: str, function: fem.Function, constant: bool) -> None:
        plain = re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII)
        function.name = name if plain else f"_{name.encode().hex()}"
        self._names[function.name] = name
        if constant:
            self._constants.add(function.name)
        with self._disk_errors():
            self._file.write_function(function, 0 if constant else len(self.times) - 1)
        self._added += 1
        if self._added % _BATCH == 0:
            self._collect()
            self._file = io.XDMFFile(self._mesh.comm, self._path, "a")

    def _collect(self) -> None:
        def take() -> None:
            self._stored += fields_of(ET.parse(self._path).findall("Domain/Grid/Grid"))
            self._path.write_bytes(self._mesh_only)

        self._file.close()
        on_root(self._mesh.comm, take)

    def discard(self) -> None:
        self._file.close()
        files = self._path, self._path.with_suffix(".h5")
        on_root(self._mesh.comm, lambda: list(map(Path.unlink, files)))

    def close(self, complete: bool) -> None:
        self._collect()
        on_root(self._mesh.comm, lambda: self._write_index(complete))

    def _write_index(self, complete: bool) -> None:
        index = mesh_of(ET.fromstring(self._mesh_only).findall("Domain/Grid")[0])
        index.steps, index.complete = [(time, {}) for time in self.times], complete
        for number, fields in self._stored:
            ((stored, item),) = fields.items()
            if stored in (KEYS, VOLUMES):
                index.hidden[stored] = item
                continue
            carriers = (
                slice(None) if stored in self._constants else slice(int(number), int(number) + 1)
            )
            for _, carried in index.steps[carriers]:
                carried[self._names[stored]] = item
        path = self._path if complete else self._path.with_stem(self._path.stem + INCOMPLETE)
        self._path.unlink()
        self._path.with_suffix(".h5").replace(path.with_suffix(".h5"))
        index.write(path)
