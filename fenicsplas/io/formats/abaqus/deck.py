"""Parse a deck's cards into the loads that each step puts on nodes, faces and elements."""

import itertools
import math
from collections.abc import Container, Iterator
from pathlib import Path

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.io.formats.abaqus import supported
from fenicsplas.io.formats.abaqus.keywords import Card, read_cards
from fenicsplas.io.formats.abaqus.mesh import side_of
from fenicsplas.io.formats.abaqus.model import OF_THE_ASSEMBLY, DeckModel, Scope
from fenicsplas.io.formats.abaqus.steps import SUDDEN, Amplitude, Item, LoadStep, amplitude_of
from fenicsplas.io.tables.dialect import COMMAS
from fenicsplas.mesh.arrays import row_finder
from fenicsplas.mesh.cells import KINDS, outer_facets

_NAMED_SUPPORTS = {"ENCASTRE": [0, 1, 2], "PINNED": [0, 1, 2]} | {
    f"{axis}{kind}": [i for i in range(3) if (i == n) == (kind == "SYMM")]
    for n, axis in enumerate("XYZ")
    for kind in ("SYMM", "ASYMM")
}


class Deck:
    """A parsed deck. Nodes are numbered from 0 through all instances, as in its mesh.

    Args:
        path: The file.
        wanted: "material", "loads", or both.

    Attributes:
        materials: The cards of each material, by its name and then by keyword.
        sections: The group name, the card and the thickness of each *SOLID SECTION.
        held: The (node, axis) pairs whose displacement is prescribed.
        initial: The temperature of each node before the first step.
    """

    def __init__(self, path: Path, wanted: Container[str]) -> None:
        cards = list(read_cards(path))
        supported.check(cards, wanted)
        self.model, self.steps = DeckModel(), list[LoadStep]()
        self.materials: dict[str, dict[str, Card]] = {}
        self.sections: list[tuple[str, Card, float]] = []
        self._read_model(cards)
        scopes = list(self.model.scopes.values())
        counts = [sum(map(len, scope.numbers)) for scope in scopes]
        self._offsets = dict(zip(scopes, itertools.accumulate([0, *counts]), strict=False))
        self._finders = {
            s: row_finder(np.concatenate([np.empty(0, int), *s.numbers]), "node") for s in scopes
        }
        self.points: Floats = np.vstack(
            [np.empty((0, 3)), *(x for scope in scopes for x in scope.points)]
        )
        self.cells = [
            (kind, self._rows(s, rows[:, 1:])) for s in scopes for kind, rows in s.elements
        ]
        self.dim = max((KINDS[kind].dim for kind, _ in self.cells), default=3)
        self.held: set[tuple[int, int]] = set()
        self.initial, self._amplitudes = np.zeros(len(self.points)), dict[str, Amplitude]()
        if "loads" in wanted:
            self._read_history(cards)

    def _read_model(self, cards: list[Card]) -> None:
        own: dict[str, Card] = {}
        for card in cards:
            self.model.follow(card)
            if card.keyword == "material":
                own = self.materials[card.option("name").upper()] = {}
            if card.keyword == "solidsection":
                name, thickness = f"*SOLID SECTION, {card.place}", card.table(1)
                for holder, members in list(self.model.lookup("elset", card.option("elset"), card)):
                    self.model.mark(name, holder, "elset", members)
                self.sections.append((name, card, float(thickness[:1].sum()) or 1.0))
            elif card.keyword in supported.MATERIAL:
                own[card.keyword] = card

    def _read_history(self, cards: list[Card]) -> None:
        self._amplitudes = {
            c.option("name").upper(): amplitude_of(c) for c in cards if c.keyword == "amplitude"
        }
        for card in cards:
            if card.keyword == "step":
                self.steps.append(
                    LoadStep(1.0, {}, set(), card.options.get("amplitude", "").upper() == "STEP")
                )
            elif card.keyword == "static" and self.steps:
                duration = float(card.table(2)[:1, 1].sum()) or 1.0
                self.steps[-1] = self.steps[-1]._replace(duration=duration)
            elif card.keyword == "endstep" and self.steps:
                self._check_supports(card)
            elif card.keyword == "initialconditions":
                for entry, _, values in self._lines(card):
                    self.initial[self._nodes(entry, card)] = values[0]
            elif card.keyword in ("boundary", "cload", "dload", "dsload", "temperature"):
                self._read_loads(card)

    def _rows(self, scope: Scope, numbers: Ints) -> Ints:
        return self._offsets[scope] + self._finders[scope](numbers)

    def _nodes(self, entry: str, card: Card) -> Ints:
        found = list(self.model.lookup("nset", entry, card))
        if any(len(numbers) and scope not in self._offsets for scope, numbers in found):
            raise card.error(f"acts on {entry}, which is no node of a solid")
        return np.unique(
            np.concatenate([np.empty(0, int), *(self._rows(s, n) for s, n in found if len(n))])
        )

    def _lines(self, card: Card) -> Iterator[tuple[str, str, list[float]]]:
        """Yield each data line's node, element or set, any label such as P1, and its numbers.

        Blank and missing numbers are 0.
        """
        for (number, text), cells in zip(card.lines, card.cells(), strict=False):
            entry, *rest = cells
            label = (
                rest.pop(0).upper() if rest and rest[0] and COMMAS.number(rest[0]) is None else ""
            )
            values = [COMMAS.number(cell or "0") for cell in rest]
            if not all(value is not None and math.isfinite(value) for value in values):
                raise card.error(f"has {text[:60]!r} in line {number}, where numbers are needed")
            yield entry, label, [value or 0.0 for value in values] + [0.0] * 8

    def _read_loads(self, card: Card) -> None:
        """Add a card's loads to the current step. A method named after the keyword parses them."""
        keyword, name = card.keyword, card.options.get("amplitude", "").upper()
        if name and name not in self._amplitudes:
            raise card.error(f"refers to the amplitude {name}, which is not defined")
        step = self.steps[-1] if self.steps else LoadStep(1.0, {}, set(), False)
        amplitude = self._amplitudes.get(name, SUDDEN if step.sudden else None)
        # A deck without parts is read as CalculiX's, where *DSLOAD is the same as *DLOAD.
        family = "dload" if keyword == "dsload" and not self.model.parts else keyword
        if card.options.get("op", "").upper() == "NEW":
            step.renewed.add(family)
        for entry, label, values in self._lines(card):
            for key, value in getattr(self, f"_{keyword}")(card, entry, label, values):
                if value and not self.steps:
                    raise card.error("gives a value outside a step")
                item = family, *key
                if keyword in ("boundary", "temperature"):  # the last value given wins
                    step.loads.pop(item, None)
                given = step.loads.setdefault(item, {})
                given[amplitude] = given.get(amplitude, 0.0) + value
                if keyword == "temperature":
                    # An amplitude scales the temperature itself, and not the rise, so the
                    # initial temperature is subtracted as a term of its own.
                    sudden = None if amplitude is None else SUDDEN
                    given[sudden] = given.get(sudden, 0.0) - self.initial[key[0]]

    def _boundary(
        self, card: Card, entry: str, label: str, values: list[float]
    ) -> Iterator[tuple[Item, float]]:
        first, last = int(values[0]), int(values[1] or values[0])
        if label not in ("", *_NAMED_SUPPORTS) or not (label or 1 <= first <= last <= 6):
            raise card.error(f"holds {label or f'the component {last}'}, which is not supported")
        axes = [
            axis for axis in _NAMED_SUPPORTS.get(label, range(first - 1, last)) if axis < self.dim
        ]
        for key in itertools.product(self._nodes(entry, card).tolist(), axes):
            if key not in self.held and len(self.steps) > 1:
                raise card.error(
                    "holds a node that was free in the first step. Supports cannot change"
                )
            self.held.add(key)
            yield key, 0.0 if label else values[2]

    def _check_supports(self, card: Card) -> None:
        step = self.steps[-1]
        if "boundary" not in step.renewed:
            return
        kept = {item[1:] for item in step.loads if item[0] == "boundary"}
        if len(self.steps) > 1 and kept != self.held:
            raise card.error(
                "ends a step whose *BOUNDARY, OP=NEW frees nodes. Supports cannot change"
            )
        self.held = {key for key in self.held if key in kept}

    def _cload(
        self, card: Card, entry: str, label: str, values: list[float]
    ) -> Iterator[tuple[Item, float]]:
        if label or (values[0] not in range(1, self.dim + 1) and values[1]):
            raise card.error(
                f"loads the component {label or int(values[0])}, which a node here lacks"
            )
        yield from (
            ((node, int(values[0]) - 1), values[1]) for node in self._nodes(entry, card).tolist()
        )

    def _temperature(
        self, card: Card, entry: str, label: str, values: list[float]
    ) -> Iterator[tuple[Item, float]]:
        if label or any(values[1:]):
            raise card.error("needs one temperature for each node")
        yield from (((node,), values[0]) for node in self._nodes(entry, card).tolist())

    def _faces(self, holder: Scope, members: Ints, side: str, entry: str) -> Iterator[Item]:
        """Yield the faces on one side of some elements, or their free faces if `side` is ""."""
        cells = [
            (kind, self._rows(holder, rows[np.isin(rows[:, 0], members), 1:]))
            for kind, rows in holder.elements
        ]
        cells = [(kind, nodes) for kind, nodes in cells if len(nodes)]
        for faces in (
            [side_of(nodes, kind, side, entry) for kind, nodes in cells]
            if side
            else [facets for facets, _ in outer_facets(cells)]
        ):
            yield from (("pressure", tuple(face)) for face in faces.tolist())

    def _dsload(
        self, card: Card, entry: str, label: str, values: list[float]
    ) -> Iterator[tuple[Item, float]]:
        if label != "P":
            raise card.error(f"has the load {label or 'without a type'}, which is not supported")
        instance, _, rest = entry.upper().partition(".")
        if instance in self.model.instances and rest:
            scopes, keys = [self.model.instances[instance]], [rest]
        else:
            scopes, keys = list(self._offsets), [OF_THE_ASSEMBLY + entry.upper(), entry.upper()]
        for key in keys:
            sides = [
                (s, kind[5:], np.concatenate(parts))
                for s in scopes
                for (kind, name), parts in s.sets.items()
                if name == key and kind.startswith("side ")
            ]
            if sides:
                faces = (
                    face
                    for holder, side, members in sides
                    for face in self._faces(holder, members, side, entry)
                )
                yield from ((face, values[0]) for face in dict.fromkeys(faces))
                return
        raise card.error(f"refers to the surface {entry!r}, which is not defined by faces")

    def _dload(
        self, card: Card, entry: str, label: str, values: list[float]
    ) -> Iterator[tuple[Item, float]]:
        if label == "P":  # CalculiX takes a surface here too
            yield from self._dsload(card, entry, label, values)
            return
        everything = [
            (s, np.concatenate([rows[:, 0] for _, rows in s.elements])) for s in self._offsets
        ]
        found = list(self.model.lookup("elset", entry, card)) if entry else everything
        if label[:1] == "P" and label[1:].isdigit():
            yield from (
                (face, values[0])
                for s, members in found
                for face in self._faces(s, members, label, entry)
            )
            return
        name = f"*DLOAD on {entry.upper() or 'all'}"
        for holder, members in found:
            self.model.mark(name, holder, "elset", members)
        if label in ("BX", "BY", "BZ", "BR"):
            axis = {"BR": 0, "BZ": self.dim - 1}.get(label, "XYZR".index(label[1]))
            yield ("body_force", name, axis), values[0]
        elif label == "GRAV" and any(values[1:4]):
            along = np.divide(values[1:4], np.linalg.norm(values[1:4]))
            yield from ((("gravity", name, axis), values[0] * along[axis]) for axis in range(3))
        elif label == "CENTRIF" and (any(values[4:7]) or self.dim == 2):
            yield (
                (
                    "rotation",
                    name,
                    tuple(values[1:4]),
                    tuple(values[4:7]) if any(values[4:7]) else (0, 1, 0),
                ),
                values[0],
            )
        else:
            raise card.error(
                f"has the load {label or 'without a type'}, which is not supported in this form"
            )
