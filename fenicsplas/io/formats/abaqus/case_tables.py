"""Fill in the tables that a case leaves to its deck."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import Field

from fenicsplas._core.aliases import Floats
from fenicsplas.errors import InputError, error_context
from fenicsplas.io.formats.abaqus.boundaries import Conditions
from fenicsplas.io.formats.abaqus.deck import Deck
from fenicsplas.io.formats.abaqus.keywords import read_cards
from fenicsplas.io.formats.abaqus.materials import constants_of
from fenicsplas.io.formats.abaqus.mesh import mesh_of_model, plane_model
from fenicsplas.io.formats.abaqus.steps import Channel, channels_of_steps
from fenicsplas.io.mesh_file import PartFile
from fenicsplas.mesh.arrays import MeshArrays


class DeckFile(PartFile):
    """A deck as a geometry. Its mesh gets a group for each section, support and load taken."""

    taken: tuple[str, ...] = Field(default=(), exclude=True)
    notes: tuple[str, ...] = Field(default=(), exclude=True)

    def check(self) -> None:
        """Refuse options that do nothing for a deck, or would move its nodes."""
        PartFile(**self.model_dump()).check()
        if "loads" in self.taken and (self.scale != 1 or self.tolerance is not None):
            raise InputError(
                f"{self.file}: its loads belong to its own mesh, so scale and tolerance cannot be "
                f"set."
            )

    def _read(self) -> MeshArrays:
        deck = Deck(self.file, self.taken)
        groups = _applied(self.file, deck, {1.0}).conditions.groups if "loads" in self.taken else []
        arrays = mesh_of_model(self.file, deck.model, groups)
        return replace(arrays, notes=(*arrays.notes, *self.notes))


class _Applied(NamedTuple):
    times: Floats
    channels: list[Channel]
    conditions: Conditions


def _applied(path: Path, deck: Deck, densities: set[float | None]) -> _Applied:
    if len({thickness for *_, thickness in deck.sections}) > 1 and deck.dim == 2:
        raise deck.sections[-1][1].error(
            "has another thickness than an earlier one, which is not supported"
        )
    times, channels = channels_of_steps(deck.steps)
    return _Applied(times, channels, Conditions(path, deck, channels, densities))


def _materials(deck: Deck) -> tuple[dict[str, Any], list[str]]:
    if not deck.sections:
        raise InputError("has no *SOLID SECTION, and the case no [material].")
    read: dict[str, tuple[dict[str, Any], str | None]] = {}
    for _, card, _ in deck.sections:
        if (name := card.option("material").upper()) not in deck.materials:
            raise card.error(f"refers to the material {name}, which is not defined")
        read[name] = read.get(name) or constants_of(deck.materials[name])
    notes = [note for _, note in read.values() if note]
    if len(read) == 1:
        return {"material": read[name][0]}, notes
    return {
        "materials": {g: read[c.option("material").upper()][0] for g, c, _ in deck.sections}
    }, notes


def complete_case(path: Path, tables: dict[str, Any]) -> dict[str, Any]:
    """Return a case's tables, with any missing material, boundary or load from the deck."""
    lacks = {
        key
        for key in ("material", "boundary", "load")
        if not (tables.get(key) or tables.get(f"{key}s"))
    }
    taken = ["material"] * ("material" in lacks) + ["loads"] * bool(lacks - {"material"})
    if not taken or not any(card.keyword in ("step", "material") for card in read_cards(path)):
        return tables
    with error_context(path):
        deck, notes, tables = Deck(path, taken), list[str](), dict(tables)
        if "material" in lacks:
            materials, notes = _materials(deck)
            tables |= materials
        if "loads" in taken:
            own = [tables["material"]] if "material" in tables else tables["materials"].values()
            times, channels, conditions = _applied(
                path, deck, {dict(one).get("density") for one in own}
            )
            histories = {
                c.name: {"values": c.factors.tolist(), "times": times.tolist()} for c in channels
            }
            tables |= {"boundary": conditions.boundaries} if "boundary" in lacks else {}
            if "load" in lacks:
                tables |= {"loads": histories} if channels[1:] else {"load": histories.popitem()[1]}
    given = {"model": plane_model(deck.model)} | tables["geometry"] | {"file": path.resolve()}
    return tables | {"geometry": DeckFile(**given, taken=tuple(taken), notes=tuple(notes))}


def describe_deck(path: Path) -> Iterator[str]:
    """Say what `fenicsplas run` would take from a deck that has steps, or why it cannot."""
    if any(card.keyword == "step" for card in read_cards(path)):
        try:
            tables = complete_case(path, {"geometry": {}})
        except InputError as error:
            yield f"It cannot be run as it is: {error}"
            return
        channels = (
            f"the channels {', '.join(tables['loads'])}" if "loads" in tables else "one load factor"
        )
        yield f"fenicsplas run takes its materials, supports and steps, as {channels}."


def short_case(path: Path, name: str) -> str:
    """Return the text of a case file that adds cycles and fatigue to a deck.

    `name` is the path by which the case refers to the deck.
    """
    tables = complete_case(path, {"geometry": {}})
    headers = [f"loads.{channel}" for channel in tables.get("loads", ())] or ["load"]
    lines = [
        "# The mesh, the materials, the supports and the loads come from the deck. A [material] or",
        "# [[boundary]] here would replace its own.",
        f"\n[geometry]\nfile = {json.dumps(name, ensure_ascii=False)}",
        "\n# A factor of 1 is the deck's largest load. Without this, its own steps are followed "
        "once.",
        *(f"[{header}]\namplitude = 1\ncycles = 3\n" for header in headers),
        '[solver]\nmethod = "equilibrated"\n',
        "# Put in your own constants. These are estimates, and need MPa.",
        '[fatigue]\nfamily = "steel"\ntensile_strength = 600',
    ]
    return "\n".join(lines) + "\n"
