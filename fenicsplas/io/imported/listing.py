"""Collect the rows of numbers that a solver prints, page by page, into steps."""

import re
from pathlib import Path

import numpy as np

from fenicsplas.errors import InputError
from fenicsplas.io.imported.content import Step
from fenicsplas.io.imported.table import make_step
from fenicsplas.io.tables.dialect import Dialect
from fenicsplas.io.tables.table import Table

_BLANKS = Dialect(" ", ".")
_ROW = re.compile(r"\s*\d+(\s|-)")


def is_row(text: str) -> bool:
    """Tell whether a line starts with the number of a node or an element."""
    return bool(_ROW.match(text))


def parse_row(line: int, text: str, count: int) -> list[float]:
    """Read `count` numbers, of which a minus sign may touch the one before. Words may follow."""
    cells = re.sub(r"(?<=\d)-(?=\d*\.)", " -", text).split()
    values = [_BLANKS.number(cell) for cell in cells[:count]]
    too_many = len(cells) > count and _BLANKS.number(cells[count]) is not None
    if len(values) < count or None in values or too_many:
        raise InputError(f"line {line}: {text.strip()[:60]!r} is not a row of {count} numbers.")
    return [value or 0.0 for value in values]


class Listing:
    """The rows of a listing, by the title of their step and the names of their columns."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._rows: dict[tuple[str, tuple[str, ...]], dict[int, list[float]]] = {}

    def add_row(self, title: str, columns: tuple[str, ...], line: int, values: list[float]) -> None:
        """Add the values that stand in one line of the file."""
        self._rows.setdefault((title, columns), {})[line] = values

    def make_steps(self) -> list[Step]:
        """Make a step of each title. Its stress gives the rows, and other quantities add arrays."""
        if not self._rows:
            raise InputError("holds no rows of stresses.")
        tables_by_title: dict[str, list[Table]] = {}
        for (title, columns), by_line in self._rows.items():
            values = np.array(list(by_line.values()))
            table = Table(self._path, list(columns), values, np.array(list(by_line)), texts={})
            tables_by_title.setdefault(title, []).append(table)
        steps = []
        for title, tables in tables_by_title.items():
            stress, *others = sorted(tables, key=lambda table: not table.matching("sxy"))
            step = make_step(title, stress)
            for table in others:
                step.arrays.extend(make_step(title, table).arrays)
            steps.append(step)
        return steps
