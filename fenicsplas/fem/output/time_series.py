"""One time series, written by all ranks: dolfinx writes the HDF5 and we write its index."""

import re
import xml.etree.ElementTree as ET
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dolfinx import fem, io, mesh

from fenicsplas._core.aliases import Floats
from fenicsplas._core.parallel import on_root
from fenicsplas.errors import InputError
from fenicsplas.fem.quadrature import cell_function
from fenicsplas.io.formats.xdmf.index import (
    INCOMPLETE,
    KEYS,
    VOLUMES,
    Item,
    parse_mesh,
    parse_steps,
)

_BATCH = 100  # functions between resets of the XML, which dolfinx rewrites whole after each one


class XdmfPair:
    """An .xdmf file with its .h5, on one mesh. Every method is collective.

    Attributes:
        times: The time of each step. Appending one begins a new step.
    """

    def __init__(self, domain: mesh.Mesh, path: Path) -> None:
        self._mesh = domain
        self._path = path
        self.times: list[float] = []
        self._spaces: dict[tuple[object, ...], fem.FunctionSpace] = {}
        self._names: dict[str, str] = {}  # each field's name, by the one that it is stored under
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
        """Add one value per owned cell, to the current step or to all."""
        function_space = self._space("DG", 0, values.shape[1:] or None)
        self._add(name, cell_function(function_space, values, name), constant)

    def add_nodal(self, name: str, function: fem.Function) -> None:
        """Add a nodal field to the current step, at the degree of the geometry, as XDMF must."""
        order = self._mesh.geometry.cmaps[0].degree
        source = function.function_space
        if source.ufl_element().embedded_subdegree != order:
            fitting = fem.Function(self._space("Lagrange", order, tuple(source.value_shape)))
            fitting.interpolate(function)
            function = fitting
        self._add(name, function, constant=False)

    def _add(self, name: str, function: fem.Function, constant: bool) -> None:
        is_plain = re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII)
        function.name = name if is_plain else f"_{name.encode().hex()}"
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
        """Close the file, take the fields out of its XML, and reset that to the mesh alone."""

        def take() -> None:
            self._stored += parse_steps(ET.parse(self._path).findall("Domain/Grid/Grid"))
            self._path.write_bytes(self._mesh_only)

        self._file.close()
        on_root(self._mesh.comm, take)

    def discard(self) -> None:
        """Remove the files."""
        self._file.close()
        on_root(self._mesh.comm, self._remove_files)

    def _remove_files(self) -> None:
        self._path.unlink()
        self._path.with_suffix(".h5").unlink()

    def close(self, complete: bool) -> None:
        """Write the index. Incomplete files say so in their names."""
        self._collect()
        on_root(self._mesh.comm, lambda: self._write_index(complete))

    def _write_index(self, complete: bool) -> None:
        index = parse_mesh(ET.fromstring(self._mesh_only).findall("Domain/Grid")[0])
        index.steps = [(time, {}) for time in self.times]
        index.complete = complete
        for step, fields in self._stored:
            ((stored, item),) = fields.items()
            if stored in (KEYS, VOLUMES):
                index.hidden[stored] = item
                continue
            carriers = index.steps if stored in self._constants else [index.steps[int(step)]]
            for _, carried in carriers:
                carried[self._names[stored]] = item
        path = self._path if complete else self._path.with_stem(self._path.stem + INCOMPLETE)
        self._path.unlink()
        self._path.with_suffix(".h5").replace(path.with_suffix(".h5"))
        index.write(path)
