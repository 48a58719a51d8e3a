"""The model of an Abaqus or CalculiX input file: parts, instances, sets and surfaces."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.io.formats.abaqus.keywords import Card
from fenicsplas.mesh.cells import NODES

_SOLIDS = {
    4: "tetra",
    10: "tetra10",
    8: "hexahedron",
    20: "hexahedron20",
    6: "wedge",
    15: "wedge15",
    5: "pyramid",
    13: "pyramid13",
}
_PLANES = {3: "triangle", 6: "triangle6", 4: "quad", 8: "quad8"}
_TYPES = (
    (r"D?C3D(\d+)", _SOLIDS),
    (r"(?:CPS|CPEG?|CAX|DC2D|DCAX|M3D|SFM3D|R3D|S)(\d)", _PLANES),
    (r"STRI(3|6)", _PLANES),
    (r"T[23]D(2|3)", {2: "line", 3: "line3"}),
    (r"B[23](1)", {1: "line"}),
)
_NOT_SOLID = r"(B[23]|SPRING|DASHPOT|MASS|ROTARYI|CONN|DCOUP|GAP|RB[23])"
_CONSTRAINTS = {
    "tie",
    "equation",
    "mpc",
    "coupling",
    "kinematiccoupling",
    "rigidbody",
    "contactpair",
}
OF_THE_ASSEMBLY = "^"  # prefixes the key of an assembly's set, since a part's may share its name
_GENERATORS = {"ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy"}


@dataclass(eq=False)
class Scope:
    """A part, an instance, or the model outside all parts.

    Attributes:
        numbers: The node numbers of each *NODE card.
        points: Their positions.
        elements: For each *ELEMENT card, meshio's name of the kind, and rows of the element's
            number followed by its node numbers.
        sets: The members that each card gave a set, by its kind and its name in upper case. The
            kind is "nset", "elset", or for a surface "side " and a label such as S2.
    """

    numbers: list[Ints] = field(default_factory=list)
    points: list[Floats] = field(default_factory=list)
    elements: list[tuple[str, Ints]] = field(default_factory=list)
    sets: dict[tuple[str, str], list[Ints]] = field(default_factory=dict)

    def members(self, kind: str, entry: str, card: Card) -> Ints:
        """Return the node or element numbers of an entry, which is a number or a set's name."""
        if re.fullmatch(r"[0-9]{1,18}", entry):
            return np.array([int(entry)])
        if (kind, entry.upper()) not in self.sets:
            raise card.error(f"refers to the {kind} {entry!r}, which is not defined")
        return np.concatenate(self.sets[kind, entry.upper()])


class DeckModel:
    """The mesh of a file, built up card by card. Each instance gets a scope of its own.

    Attributes:
        scope: The scope that the next card adds to.
        top: The scope outside all parts and instances.
        group_names: For each set or instance that becomes a group, its name as the file spells it.
        left_out: The keywords and element types that were skipped, for a warning.
        types: The element types in the file, such as C3D10.
    """

    def __init__(self) -> None:
        self.scope = self.top = Scope()
        self.parts: dict[str, Scope] = {}
        self.instances: dict[str, Scope] = {}
        self.group_names: dict[str, str] = {}
        self.left_out: set[str] = set()
        self.types: set[str] = set()
        self._instance_card: Card | None = None

    @property
    def scopes(self) -> dict[str, Scope]:
        """The scopes that have elements, by the name of their instance."""
        scopes = {"": self.top} | (self.instances or self.parts)
        return {name: scope for name, scope in scopes.items() if scope.elements}

    def add_group(self, name: str, holder: Scope, kind: str, members: Ints) -> None:
        """Add members to a set that the file does not name. It becomes a group called `name`."""
        self.group_names[name.upper()] = name
        self._add(holder, kind, name.upper(), members)

    def read_card(self, card: Card) -> None:
        """Read a card into the model, if it is about the mesh: by the method `_on_KEYWORD`."""
        if card.keyword in _GENERATORS or (card.keyword == "system" and card.lines):
            raise card.error("is not supported. Export the mesh with all its nodes and elements")
        if card.keyword in _CONSTRAINTS:
            self.left_out.add(f"*{card.keyword.upper()}")
        action = getattr(self, f"_on_{card.keyword}", None)
        if action is not None:
            action(card)

    def _on_part(self, card: Card) -> None:
        self.scope = self.parts[card.option("name").upper()] = Scope()

    def _on_endpart(self, card: Card) -> None:
        self.scope = self.top

    def _on_instance(self, card: Card) -> None:
        part = self.parts.get(card.option("part").upper())
        if part is None:
            raise card.error("places a part that is not defined")
        sets = {key: list(members) for key, members in part.sets.items()}
        copy = Scope([*part.numbers], [*part.points], [*part.elements], sets)
        self.scope = self.instances[self._register_name(card, "name")] = copy
        self._instance_card = card

    def _on_endinstance(self, card: Card) -> None:
        if self._instance_card is not None:
            self.scope.points = [
                _place_instance(points, self._instance_card) for points in self.scope.points
            ]
        self.scope = self.top
        self._instance_card = None

    def _register_name(self, card: Card, option: str) -> str:
        """Return the key of the set or instance that an option names, and note its spelling."""
        name = card.option(option)
        key = name.upper()
        if self.scope is self.top and self.instances and card.keyword != "instance":
            key = OF_THE_ASSEMBLY + key
        if "internal" not in card.options or not name.startswith("_"):
            self.group_names.setdefault(key, name)
        return key

    def _add(self, scope: Scope, kind: str, key: str, members: Ints) -> None:
        scope.sets.setdefault((kind, key), []).append(members)

    def _on_node(self, card: Card) -> None:
        if card.options.get("system", "R").upper() != "R":
            raise card.error("needs rectangular coordinates")
        rows = card.table(4)
        self.scope.numbers.append(card.to_integers(rows[:, 0]))
        self.scope.points.append(rows[:, 1:])
        if "nset" in card.options:
            self._add(self.scope, "nset", self._register_name(card, "nset"), self.scope.numbers[-1])

    def _on_element(self, card: Card) -> None:
        name = card.option("type").upper()
        self.types.add(name)
        kind = _find_cell_kind(name)
        if kind is not None:
            nodes = NODES[kind]
            rows = card.integers()
            if len(rows) % (nodes + 1):
                raise card.error(f"needs {nodes} nodes for each {name} element")
            self.scope.elements.append((kind, rows.reshape(-1, nodes + 1)))
            numbers = rows[:: nodes + 1]
        elif re.match(_NOT_SOLID, name):
            numbers = card.to_integers(card.table(1)[:, 0])
            self.left_out.add(f"{name} elements")
        else:
            raise card.error(
                f"holds unsupported cells: {name}. Mesh with tetrahedra, hexahedra, wedges or "
                "pyramids (in 2D, triangles or quadrilaterals) of order 1 or 2"
            )
        if "elset" in card.options:
            self._add(self.scope, "elset", self._register_name(card, "elset"), numbers)

    def _resolve_instance(self, entry: str, card: Card) -> tuple[Scope, str]:
        """Return the scope and the bare name of an entry, which may be written INSTANCE.NAME."""
        instance, _, rest = entry.partition(".")
        if rest and instance.upper() in self.instances:
            return self.instances[instance.upper()], rest
        if "instance" not in card.options:
            return self.scope, entry
        if card.option("instance").upper() not in self.instances:
            raise card.error("refers to an instance that is not defined")
        return self.instances[card.option("instance").upper()], entry

    def lookup(self, kind: str, entry: str, card: Card) -> Iterator[tuple[Scope, Ints]]:
        """Yield the numbers that an entry stands for, in each scope that has some."""
        scope, name = self._resolve_instance(entry, card)
        key = (OF_THE_ASSEMBLY + name).upper()
        holders = [s for s in (self.top, *self.instances.values()) if (kind, key) in s.sets]
        if scope is self.top and holders:
            yield from ((holder, holder.members(kind, key, card)) for holder in holders)
        elif scope in holders and (kind, name.upper()) not in scope.sets:
            yield scope, scope.members(kind, key, card)
        else:
            yield scope, scope.members(kind, name, card)

    def _on_nset(self, card: Card) -> None:
        kind = card.keyword
        key = self._register_name(card, kind)
        scope, _ = self._resolve_instance("", card)
        if kind == "nset" and "elset" in card.options:
            for holder, members in self.lookup("elset", card.option("elset"), card):
                for _, rows in holder.elements:
                    self._add(holder, kind, key, rows[np.isin(rows[:, 0], members), 1:].ravel())
        elif "generate" in card.options:
            self._add(scope, kind, key, card.ranges())
        elif card.only_integers():
            self._add(scope, kind, key, card.integers())
        else:
            for entry in (entry for line in card.cells() for entry in line if entry):
                for holder, members in list(self.lookup(kind, entry, card)):
                    self._add(holder, kind, key, members)

    _on_elset = _on_nset

    def _on_surface(self, card: Card) -> None:
        key = self._register_name(card, "name")
        surface_type = card.options.get("type", "ELEMENT").upper()
        if surface_type not in ("ELEMENT", "NODE"):
            return  # an analytical rigid surface
        for entry, *rest in card.cells():
            if surface_type == "NODE":
                source_kind = kind = "nset"
            else:
                source_kind = "elset"
                kind = f"side {rest[0].upper() if rest else ''}"
            for holder, members in list(self.lookup(source_kind, entry, card)):
                self._add(holder, kind, key, members)


def _find_cell_kind(element_type: str) -> str | None:
    """Return meshio's name for an element type such as C3D10, or None if it has none."""
    for pattern, kinds in _TYPES:
        if match := re.match(pattern, element_type):
            return kinds.get(int(match[1]))
    return None


def _place_instance(points: Floats, card: Card) -> Floats:
    """Translate an instance, then turn it about the axis through two points."""
    from scipy.spatial.transform import Rotation

    rows = card.table(7)
    if len(rows):
        points = points + rows[0, :3]
    if len(rows) < 2 or not rows[1, 6]:
        return points
    start = rows[1, :3]
    axis = rows[1, 3:6] - start
    angle = rows[1, 6]
    if not np.linalg.norm(axis) > 0:
        raise card.error("turns about an axis of no length")
    turn = Rotation.from_rotvec(angle * axis / np.linalg.norm(axis), degrees=True)
    return np.asarray(start + turn.apply(points - start))
