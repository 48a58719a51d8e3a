"""Which keywords and options of a deck are read, which change nothing, and which are refused."""

import re
from collections.abc import Container, Sequence

from fenicsplas.io.formats.abaqus.keywords import Card
from fenicsplas.io.formats.abaqus.steps import runs_in_total_time

_MESH = (
    "heading preprint part endpart assembly endassembly instance endinstance node element nset "
    "elset surface orientation system physicalconstants"
)
_OUTPUT = (
    "output nodeoutput elementoutput energyoutput contactoutput nodefile elfile nodeprint elprint "
    "sectionprint contactfile contactprint energyfile energyprint fileformat fileoutput monitor "
    "print restart timepoints integratedoutput integratedoutputsection controls solvercontrols "
    "sectioncontrols hourglassstiffness"
)
_OF_NO_EFFECT = "conductivity specificheat damping latentheat inelasticheatfraction depvar"
# Each keyword that is read, with the options that it may have.
MATERIAL = {
    "material": "name",
    "elastic": "type",
    "plastic": "hardening datatype numberbackstresses",
    "cyclichardening": "parameters",
    "expansion": "zero type",
    "density": "",
    "solidsection": "elset material orientation controls",
}
LOADS = {
    "step": "name inc nlgeom amplitude extrapolation unsymm incf",
    "static": "solver direct timereset",
    "endstep": "",
    "boundary": "op amplitude type",
    "cload": "op amplitude",
    "dload": "op amplitude",
    "dsload": "op amplitude",
    "temperature": "op amplitude",
    "initialconditions": "type",
    "amplitude": "name time definition shiftx shifty scalex scaley value smooth",
}
_ALLOWED_VALUES = {
    ("elastic", "type"): "ISO|ISOTROPIC",
    ("expansion", "type"): "ISO",
    ("step", "nlgeom"): "NO",
    ("boundary", "type"): "DISPLACEMENT",
    ("initialconditions", "type"): "TEMPERATURE",
    ("amplitude", "definition"): "TABULAR",
    ("amplitude", "value"): "RELATIVE",
}
_IGNORED = {*_MESH.split(), *_OUTPUT.split(), *_OF_NO_EFFECT.split()}
_OF_A_MATERIAL = re.compile(
    r"elastic|plastic|creep|damage|material|harden|(?<!tension)section|potential|viscous"
)
_SOLID = re.compile(r"C3D\d+[RIHM]*|(CPS|CPE|CAX)\d[RIHM]*")


def check_supported(cards: Sequence[Card], wanted: Container[str]) -> None:
    """Refuse the first card that would change the answer and is not supported.

    Args:
        cards: The cards of the deck.
        wanted: "material", "loads", or both: the parts that the case takes from the deck.
    """
    in_total_time = any(map(runs_in_total_time, cards))
    for card in cards:
        keyword = card.keyword
        part = "material" if keyword in MATERIAL or _OF_A_MATERIAL.search(keyword) else "loads"
        if keyword == "element":
            kind = card.option("type").upper()
            if not _SOLID.fullmatch(kind):
                raise card.error(
                    f"has the type {kind}, and a deck can be run with plain solid elements only"
                )
        if keyword in _IGNORED or part not in wanted:
            continue
        if keyword not in MATERIAL | LOADS:
            tables = "[material]" if part == "material" else "[[boundary]] and [load]"
            raise card.error(
                f"is not supported, and would change the answer. Remove it, or give {tables} in a "
                "case file"
            )
        if "timereset" in card.options and in_total_time:
            raise card.error(
                "has TIME RESET, which is not supported beside amplitudes in total time"
            )
        _check_options(card)


def _check_options(card: Card) -> None:
    known = (MATERIAL | LOADS)[card.keyword].split()
    for option, value in card.options.items():
        if not option:  # a stray comma
            continue
        allowed = _ALLOWED_VALUES.get((card.keyword, option), ".*")
        if option not in known or not re.fullmatch(allowed, value.upper()):
            stated = f"{option.upper()}={value}" if value else option.upper()
            raise card.error(f"has {stated}, which is not supported")
