"""Parse a deck into its model, its materials, and the loads of each step."""

from collections.abc import Container
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fenicsplas.io.formats.abaqus.keywords import Card, read_cards
from fenicsplas.io.formats.abaqus.load_cards import LoadParser, parse_lines
from fenicsplas.io.formats.abaqus.model import DeckModel
from fenicsplas.io.formats.abaqus.steps import SUDDEN, Amplitude, LoadKey, LoadStep, parse_amplitude
from fenicsplas.io.formats.abaqus.supported import MATERIAL, check_supported


class Section(NamedTuple):
    """A *SOLID SECTION: the mesh group of its elements, its card, and its thickness in 2D."""

    group: str
    card: Card
    thickness: float

    @property
    def material(self) -> str:
        """The name of its material, in upper case."""
        return self.card.option("material").upper()


class Deck:
    """A parsed deck. Nodes are numbered from 0 through all instances, as in its mesh.

    Args:
        path: The file.
        wanted: "material", "loads", or both.

    Attributes:
        materials: The cards of each material, by its name and then by keyword.
        held: The (node, axis) pairs whose displacement is prescribed.
    """

    def __init__(self, path: Path, wanted: Container[str]) -> None:
        cards = list(read_cards(path))
        check_supported(cards, wanted)
        self.model = DeckModel()
        self.materials: dict[str, dict[str, Card]] = {}
        self.sections: list[Section] = []
        self._read_model(cards)

        self._parser = LoadParser(self.model)
        self.points = self._parser.points
        self.cells = self._parser.cells
        self.dim = self._parser.dim
        self.steps: list[LoadStep] = []
        self.held: set[LoadKey] = set()
        self._initial_temperature = np.zeros(len(self.points))
        self._amplitudes: dict[str, Amplitude] = {}
        if "loads" in wanted:
            self._read_history(cards)

    def _read_model(self, cards: list[Card]) -> None:
        material: dict[str, Card] = {}
        for card in cards:
            self.model.read_card(card)
            if card.keyword == "material":
                material = self.materials[card.option("name").upper()] = {}
            if card.keyword == "solidsection":
                self._read_section(card)
            elif card.keyword in MATERIAL:
                material[card.keyword] = card

    def _read_section(self, card: Card) -> None:
        group = f"*SOLID SECTION, {card.place}"
        thickness = _read_size(card, column=0)
        for scope, elements in list(self.model.lookup("elset", card.option("elset"), card)):
            self.model.add_group(group, scope, "elset", elements)
        self.sections.append(Section(group, card, thickness))

    def _read_history(self, cards: list[Card]) -> None:
        self._amplitudes = {
            card.option("name").upper(): parse_amplitude(card)
            for card in cards
            if card.keyword == "amplitude"
        }
        for card in cards:
            if card.keyword == "step":
                sudden = card.options.get("amplitude", "").upper() == "STEP"
                self.steps.append(_make_empty_step(sudden))
            elif card.keyword == "static" and self.steps:
                self.steps[-1] = self.steps[-1]._replace(duration=_read_size(card, column=1))
            elif card.keyword == "endstep" and self.steps:
                self._renew_supports(card)
            elif card.keyword == "initialconditions":
                for line in parse_lines(card):
                    self._initial_temperature[self._parser.find_nodes(line)] = line.values[0]
            elif card.keyword in ("boundary", "cload", "dload", "dsload", "temperature"):
                self._read_loads(card)

    def _read_loads(self, card: Card) -> None:
        """Add a card's loads to the current step. Before the first, only supports may be given."""
        name = card.options.get("amplitude", "").upper()
        if name and name not in self._amplitudes:
            raise card.error(f"refers to the amplitude {name}, which is not defined")
        step = self.steps[-1] if self.steps else _make_empty_step(sudden=False)
        amplitude = self._amplitudes.get(name, SUDDEN if step.sudden else None)
        keyword = card.keyword
        if keyword == "dsload" and not self.model.parts:
            # A deck without parts is read as CalculiX's, where *DSLOAD is the same as *DLOAD.
            keyword = "dload"
        if card.options.get("op", "").upper() == "NEW":
            step.renewed.add(keyword)
        for line in parse_lines(card):
            for place, value in self._parser.parse(line):
                if keyword == "boundary":
                    self._hold(place, card)
                if value and not self.steps:
                    raise card.error("gives a value outside a step")
                key = (keyword, *place)
                if keyword in ("boundary", "temperature"):  # the last value given wins
                    step.loads.pop(key, None)
                values = step.loads.setdefault(key, {})
                values[amplitude] = values.get(amplitude, 0.0) + value
                if keyword == "temperature":
                    # An amplitude scales the temperature itself, and not the rise, so the
                    # initial temperature is subtracted as a term of its own.
                    sudden = None if amplitude is None else SUDDEN
                    initial = self._initial_temperature.item(place[0])
                    values[sudden] = values.get(sudden, 0.0) - initial

    def _hold(self, node_and_axis: LoadKey, card: Card) -> None:
        if node_and_axis not in self.held and len(self.steps) > 1:
            raise card.error("holds a node that was free in the first step. Supports cannot change")
        self.held.add(node_and_axis)

    def _renew_supports(self, card: Card) -> None:
        """End a step. If it has *BOUNDARY, OP=NEW, only the supports that it gives are kept."""
        step = self.steps[-1]
        if "boundary" not in step.renewed:
            return
        kept = {key[1:] for key in step.loads if key[0] == "boundary"}
        if len(self.steps) > 1 and kept != self.held:
            raise card.error(
                "ends a step whose *BOUNDARY, OP=NEW frees nodes. Supports cannot change"
            )
        self.held &= kept


def _make_empty_step(sudden: bool) -> LoadStep:
    return LoadStep(duration=1.0, loads={}, renewed=set(), sudden=sudden)


def _read_size(card: Card, column: int) -> float:
    """Return a thickness or a duration from a card's first line: 1 if it is absent or zero."""
    rows = card.table(column + 1)
    if len(rows) and rows[0, column]:
        return float(rows[0, column])
    return 1.0
