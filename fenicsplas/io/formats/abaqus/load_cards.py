"""Parse the lines of *BOUNDARY, *CLOAD, *DLOAD, *DSLOAD and *TEMPERATURE into single loads."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.io.formats.abaqus.keywords import Card
from fenicsplas.io.formats.abaqus.mesh import side_corners
from fenicsplas.io.formats.abaqus.model import OF_THE_ASSEMBLY, DeckModel, Scope
from fenicsplas.io.formats.abaqus.steps import LoadKey
from fenicsplas.io.tables.dialect import COMMAS
from fenicsplas.mesh.arrays import row_finder
from fenicsplas.mesh.cells import KINDS, outer_facets

type Loads = Iterator[tuple[LoadKey, float]]
"""Where each load of a line acts, as its key without the keyword, and its value."""

_HELD_AXES = {
    "ENCASTRE": [0, 1, 2],
    "PINNED": [0, 1, 2],
    "XSYMM": [0],
    "YSYMM": [1],
    "ZSYMM": [2],
    "XASYMM": [1, 2],
    "YASYMM": [0, 2],
    "ZASYMM": [0, 1],
}


class DataLine(NamedTuple):
    """A data line of a load card.

    Attributes:
        target: The node, element, set or surface that it acts on.
        label: A word such as P1 or ENCASTRE, in upper case, or "".
        values: Its numbers. Blank and missing ones are 0.
    """

    card: Card
    target: str
    label: str
    values: list[float]


def parse_lines(card: Card) -> Iterator[DataLine]:
    """Yield the data lines of a load card."""
    for (number, text), cells in zip(card.lines, card.cells(), strict=False):
        target, *rest = cells
        label = ""
        if rest and rest[0] and COMMAS.number(rest[0]) is None:
            label = rest.pop(0).upper()
        values = [COMMAS.number(cell or "0") for cell in rest]
        if not all(value is not None and math.isfinite(value) for value in values):
            raise card.error(f"has {text[:60]!r} in line {number}, where numbers are needed")
        yield DataLine(card, target, label, [value or 0.0 for value in values] + [0.0] * 8)


class LoadParser:
    """Finds the nodes, faces and elements that the lines of load cards act on.

    Nodes are numbered from 0 through all instances, as in the deck's mesh.

    Attributes:
        points: The positions of the nodes.
        cells: For each block of elements, meshio's name of their kind, and their nodes.
        dim: 2 or 3.
    """

    def __init__(self, model: DeckModel) -> None:
        self._model = model
        self._scopes = list(model.scopes.values())
        self._offsets = {}
        self._finders = {}
        offset = 0
        for scope in self._scopes:
            numbers = np.concatenate([np.empty(0, int), *scope.numbers])
            self._offsets[scope] = offset
            self._finders[scope] = row_finder(numbers, "node")
            offset += len(numbers)
        positions = [x for scope in self._scopes for x in scope.points]
        self.points: Floats = np.vstack([np.empty((0, 3)), *positions])
        self.cells = [
            (kind, self._find_rows(scope, rows[:, 1:]))
            for scope in self._scopes
            for kind, rows in scope.elements
        ]
        self.dim = max((KINDS[kind].dim for kind, _ in self.cells), default=3)

    def parse(self, line: DataLine) -> Loads:
        """Yield the loads of a line."""
        parsers = {
            "boundary": self._parse_boundary,
            "cload": self._parse_cload,
            "dload": self._parse_dload,
            "dsload": self._parse_dsload,
            "temperature": self._parse_temperature,
        }
        return parsers[line.card.keyword](line)

    def find_nodes(self, line: DataLine) -> list[int]:
        """Return the nodes that a line acts on."""
        members = list(self._model.lookup("nset", line.target, line.card))
        members = [(scope, numbers) for scope, numbers in members if len(numbers)]
        if any(scope not in self._offsets for scope, _ in members):
            raise line.card.error(f"acts on {line.target}, which is no node of a solid")
        rows = [self._find_rows(scope, numbers) for scope, numbers in members]
        return list(np.unique(np.concatenate([np.empty(0, int), *rows])).tolist())

    def _find_rows(self, scope: Scope, numbers: Ints) -> Ints:
        return self._offsets[scope] + self._finders[scope](numbers)

    def _find_faces(
        self, scope: Scope, elements: Ints, side: str, name: str
    ) -> list[tuple[int, ...]]:
        """Return the faces on one side of some elements, or their free faces if `side` is ""."""
        cells = [
            (kind, self._find_rows(scope, rows[np.isin(rows[:, 0], elements), 1:]))
            for kind, rows in scope.elements
        ]
        cells = [(kind, nodes) for kind, nodes in cells if len(nodes)]
        if side:
            blocks = [side_corners(nodes, kind, side, name) for kind, nodes in cells]
        else:
            blocks = [facets for facets, _ in outer_facets(cells)]
        return [tuple(face) for faces in blocks for face in faces.tolist()]

    def _parse_boundary(self, line: DataLine) -> Loads:
        first = int(line.values[0])
        last = int(line.values[1] or first)
        if line.label in _HELD_AXES:
            axes = _HELD_AXES[line.label]
            value = 0.0
        elif not line.label and 1 <= first <= last <= 6:
            axes = list(range(first - 1, last))
            value = line.values[2]
        else:
            held = line.label or f"the component {last}"
            raise line.card.error(f"holds {held}, which is not supported")
        axes = [axis for axis in axes if axis < self.dim]
        for node, axis in itertools.product(self.find_nodes(line), axes):
            yield (node, axis), value

    def _parse_cload(self, line: DataLine) -> Loads:
        component, force = line.values[:2]
        if line.label or (component not in range(1, self.dim + 1) and force):
            loaded = line.label or int(component)
            raise line.card.error(f"loads the component {loaded}, which a node here lacks")
        for node in self.find_nodes(line):
            yield (node, int(component) - 1), force

    def _parse_temperature(self, line: DataLine) -> Loads:
        if line.label or any(line.values[1:]):
            raise line.card.error("needs one temperature for each node")
        for node in self.find_nodes(line):
            yield (node,), line.values[0]

    def _parse_dsload(self, line: DataLine) -> Loads:
        if line.label != "P":
            load = line.label or "without a type"
            raise line.card.error(f"has the load {load}, which is not supported")
        faces = []
        for scope, side, elements in self._find_surface(line):
            faces += self._find_faces(scope, elements, side, line.target)
        for face in dict.fromkeys(faces):
            yield ("pressure", face), line.values[0]

    def _find_surface(self, line: DataLine) -> list[tuple[Scope, str, Ints]]:
        """Return the parts of a line's surface: each one's scope, side and element numbers."""
        name = line.target.upper()
        instance, _, bare_name = name.partition(".")
        if instance in self._model.instances and bare_name:
            scopes = [self._model.instances[instance]]
            keys = [bare_name]
        else:
            scopes = self._scopes
            keys = [OF_THE_ASSEMBLY + name, name]
        for key in keys:
            sides = [
                (scope, kind.removeprefix("side "), np.concatenate(parts))
                for scope in scopes
                for (kind, set_key), parts in scope.sets.items()
                if set_key == key and kind.startswith("side ")
            ]
            if sides:
                return sides
        raise line.card.error(
            f"refers to the surface {line.target!r}, which is not defined by faces"
        )

    def _parse_dload(self, line: DataLine) -> Loads:
        if line.label == "P":  # CalculiX takes a surface here too
            yield from self._parse_dsload(line)
            return
        if line.target:
            members = list(self._model.lookup("elset", line.target, line.card))
        else:
            members = [
                (scope, np.concatenate([rows[:, 0] for _, rows in scope.elements]))
                for scope in self._scopes
            ]
        if line.label.startswith("P") and line.label[1:].isdigit():
            for scope, elements in members:
                for face in self._find_faces(scope, elements, line.label, line.target):
                    yield ("pressure", face), line.values[0]
            return
        group = f"*DLOAD on {line.target.upper() or 'all'}"
        for scope, elements in members:
            self._model.add_group(group, scope, "elset", elements)
        yield from self._parse_volume_load(line, group)

    def _parse_volume_load(self, line: DataLine, group: str) -> Loads:
        """Yield a body force, gravity or a rotation, which acts on the cells of `group`."""
        magnitude = line.values[0]
        first_vector, second_vector = tuple(line.values[1:4]), tuple(line.values[4:7])
        body_force_axes = {"BX": 0, "BR": 0, "BY": 1, "BZ": self.dim - 1}
        if line.label in body_force_axes:
            yield ("body_force", group, body_force_axes[line.label]), magnitude
        elif line.label == "GRAV" and any(first_vector):
            direction = np.divide(first_vector, np.linalg.norm(first_vector))
            for axis in range(3):
                yield ("gravity", group, axis), magnitude * direction[axis]
        elif line.label == "CENTRIF" and (any(second_vector) or self.dim == 2):
            spin_axis = second_vector if any(second_vector) else (0, 1, 0)
            yield ("rotation", group, first_vector, spin_axis), magnitude
        else:
            load = line.label or "without a type"
            raise line.card.error(f"has the load {load}, which is not supported in this form")
