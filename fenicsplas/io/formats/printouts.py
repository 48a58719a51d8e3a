"""Stresses as solvers print them: Ansys' PRNSOL and PRESOL listings, and CalculiX's .dat file."""

import re
from pathlib import Path

import numpy as np

from fenicsplas.errors import InputError
from fenicsplas.io.imported.content import Content, no_scale
from fenicsplas.io.imported.table import step_of
from fenicsplas.io.tables.dialect import Dialect
from fenicsplas.io.tables.table import Table
from fenicsplas.io.text import read_text

type _Blocks = dict[tuple[str, tuple[str, ...]], list[tuple[int, list[float]]]]

_BLANKS = Dialect(" ", ".")
_ROW = re.compile(r"\s*\d+(\s|-)")
_ANSYS_STRESS: tuple[str, ...] = ("NODE", "SX", "SY", "SZ", "SXY", "SYZ", "SXZ")
_CALCULIX_TITLE = re.compile(r"\s*(.+?) \((.*)\) for set (\S+) and time\s+(\S+)")


def _numbers(number: int, text: str, count: int) -> list[float]:
    """Read a row, in which a minus sign may touch the number before it."""
    cells = re.sub(r"(?<=\d)-(?=\d*\.)", " -", text).split()
    values = [_BLANKS.number(cell) for cell in cells[:count]]
    if (
        len(values) < count
        or None in values
        or (cells[count:] and _BLANKS.number(cells[count]) is not None)
    ):
        raise InputError(f"line {number}: {text.strip()[:60]!r} is not a row of {count} numbers.")
    return [value or 0.0 for value in values]


def _content(path: Path, blocks: _Blocks) -> Content:
    """Make a step of each time. Its stress gives the rows, and other quantities add columns."""
    tables: dict[str, list[Table]] = {}
    for (title, names), rows in blocks.items():
        lines, values = map(np.array, zip(*rows, strict=True))
        tables.setdefault(title, []).append(Table(path, list(names), values, lines, {}))
    if not tables:
        raise InputError("holds no rows of stresses.")
    steps = []
    for title, found in tables.items():
        first, *others = sorted(found, key=lambda table: not table.matching("sxy"))
        steps.append(step_of(title, first))
        steps[-1].arrays.extend(array for one in others for array in step_of(title, one).arrays)
    return Content(steps)


def read_ansys_listing(path: Path) -> Content:
    """Read the rows of all pages, with a step for each load step and substep."""
    blocks: _Blocks = {}
    title, names, element, modal = "", _ANSYS_STRESS, list[float](), False
    for number, text in enumerate(read_text(path).split("\n"), start=1):
        if found := re.match(r"\s*LOAD STEP\s*=\s*(\d+)\s+SUBSTEP\s*=\s*(\d+)", text):
            title = f"load step {found[1]}, substep {found[2]}"
        elif found := re.match(r"\s*ELEMENT\s*=\s*(\d+)", text):
            element = [float(found[1])]
        elif re.match(r"\s*NODE(\s+[A-Z]\w*)+\s*$", text):
            names = tuple(text.split())
        elif re.search(r"\bFREQ\s*=", text):
            modal = True
        elif _ROW.match(text):
            row = element + _numbers(number, text, len(names))
            blocks.setdefault((title, ("ELEMENT",) * len(element) + names), []).append(
                (number, row)
            )
    content = _content(path, blocks)
    return Content([no_scale(step, "a mode shape") for step in content.steps]) if modal else content


def read_calculix_listing(path: Path) -> Content:
    """Read what *EL PRINT writes at the integration points, with a step for each time."""
    blocks: _Blocks = {}
    key, modal = None, False
    for number, text in enumerate(read_text(path).split("\n"), start=1):
        if re.search(r"E I G E N|B U C K L", text):
            modal = True
        if found := _CALCULIX_TITLE.match(text):
            names = [name.strip() for name in found[2].split(",")]
            at_points = names[0] == "elem" and names[1].startswith("integ.pnt.")
            columns = re.split(r"[,.]", found[2].split("integ.pnt.")[-1].strip(",. "))
            title = f"time {float(found[4]):g}" + " (a mode)" * modal
            key = (title, ("element", "ipoint", *columns)) if at_points else None
        elif key is not None and _ROW.match(text):
            blocks.setdefault(key, []).append((number, _numbers(number, text, len(key[1]))))
        elif text.strip():
            key = None
    steps = _content(path, blocks).steps
    return Content([no_scale(s, "a mode shape") if s.title.endswith("mode)") else s for s in steps])
